import { Ask, atOnce } from '../frame/act.tsx';
import { done } from '../frame/problems.ts';
import { screen } from '../frame/screen.tsx';
import { dibs, may, type Webhook } from '../frame/session.ts';
import { Press } from '../parts/forms.tsx';
import { all } from '../parts/paged.tsx';
import { Actions, badge, Empty, Facts, Heading, stored } from '../parts/text.tsx';
import { duration, moment } from '../parts/time.tsx';

export async function webhooksView() {
  screen.isLive = true;
  const webhooks = await all(dibs.webhooks.list());
  // The rest of a URL may hold a token, so only their order can tell apart the endpoints of one host.
  const nameOf = ({ host }: Webhook, index: number) =>
    webhooks.filter((other) => other.host === host).length > 1 ? `${host}, webhook ${index + 1}` : host;
  return (
    <>
      <h1>Webhooks</h1>
      {webhooks.length === 0 && <Empty>The configuration has no webhooks.</Empty>}
      {await Promise.all(webhooks.map((webhook, index) => card(webhook, nameOf(webhook, index))))}
    </>
  );
}

async function card(
  { id, position, lagSeconds, lastError, stuckOn, retryAt, paused }: Webhook,
  name: string,
) {
  const [event] = stuckOn ? (await dibs.events.list({ after: position, limit: 1 }).page()).items : [];
  async function resume() {
    await done(dibs.webhooks.resume(id));
    return { good: <>Dibs will try {stored(name)} now.</> };
  }
  return (
    <article class="card" key={id}>
      <Heading>
        <h2>{stored(name)}</h2>
        {paused ? badge('warn', 'paused') : stuckOn ? badge('bad', 'stuck') : badge('good', 'delivering')}
      </Heading>
      <Facts
        of={{
          Lag: lagSeconds > 0 ? duration(lagSeconds) : 'None',
          Cause: lastError,
          'Stuck on': stuckOn && `Event ${stuckOn}${event?.id === stuckOn ? `, ${event.type}` : ''}`,
          'Next try': !paused && stuckOn && (retryAt ? moment(retryAt) : 'Now'),
          'Last passed': position !== '0' && `Event ${position}`,
          Id: stored(id),
        }}
      />
      {may('admin') && (
        <Actions>
          {(paused || stuckOn) && <Press label="Resume now" run={() => atOnce(resume)} />}
          {stuckOn && (
            <Ask
              label="Skip the event"
              danger
              title={
                <>
                  Skip event {stuckOn} at {stored(name)}?
                </>
              }
              consequence="This endpoint will never be sent it. It stays in the feed."
              run={async () => {
                await done(dibs.webhooks.skip(id, { eventId: stuckOn }));
                return {
                  good: `Event ${stuckOn} is skipped.${paused ? ' The endpoint is still paused.' : ''}`,
                };
              }}
            />
          )}
        </Actions>
      )}
    </article>
  );
}
