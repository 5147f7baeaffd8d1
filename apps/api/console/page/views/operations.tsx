import { Ask } from '../frame/act.tsx';
import { done, impossible, Mishap } from '../frame/problems.ts';
import { screen, type Query } from '../frame/screen.tsx';
import { dibs, may, type Operation } from '../frame/session.ts';
import { Reason, textOf } from '../parts/forms.tsx';
import { all, paged } from '../parts/paged.tsx';
import {
  accountLink,
  Actions,
  address,
  badge,
  count,
  Facts,
  Heading,
  runLink,
  stored,
} from '../parts/text.tsx';
import { moment } from '../parts/time.tsx';
import { abandonAll } from './systems.tsx';

const KINDS: Record<string, string> = {
  create: 'Create an account',
  change: 'Change an account',
  close: 'Close an account',
  restore: 'Restore an account',
  reserve: 'Create a reservation',
  verify: 'Start a verification',
};

const STEPS: Record<string, string> = {
  queued: 'Waiting for a worker',
  reserve: 'Reserving its keys',
  provision: 'Calling a system',
  commit: 'Committing',
  close: 'Closing the account',
  undo: 'Undoing',
  release: 'Releasing its keys',
};

const TONES = { pending: 'warn', succeeded: 'good', failed: 'bad' } as const;

/** Those that have not finished, or the one with this id. */
export async function operationsView({ id }: Query) {
  screen.isLive = true;
  if (id) {
    const operation = await dibs.operations.get(id).catch(impossible);
    if (!operation) throw new Mishap('No operation has this id. One is kept for 7 days.');
    return (
      <>
        <h1>Operation</h1>
        {card(operation)}
      </>
    );
  }
  const holdingUp = (await all(dibs.provisioners.list())).filter(({ waiting }) => waiting > 0);
  return (
    <>
      <h1>Unfinished operations</h1>
      <p class="muted">Oldest first. One that is stuck goes on by itself once its cause is mended.</p>
      {holdingUp.map((system) => (
        <div class="note warn heading" key={system.name}>
          <p>
            {count(system.waiting, 'operation')} waiting for <a href={address('systems')}>{system.name}</a>
          </p>
          <Actions>{may('admin') && abandonAll(system)}</Actions>
        </div>
      ))}
      {await paged(dibs.operations.list({ status: 'pending', limit: 25 }), {
        class: 'stack',
        keyOf: (operation) => operation.id,
        show: card,
        ifEmpty: 'Every operation has finished.',
      })}
    </>
  );
}

function card(operation: Operation) {
  const { id, kind, status, step, provisioner, lastError, accountId, workflowId, result } = operation;
  const isPending = status === 'pending';
  const canStop = kind === 'close' ? step === 'queued' : step !== 'undo' && step !== 'release';
  const hasAccount = kind !== 'create' || status === 'succeeded';
  return (
    <article class="card">
      <Heading>
        <h2>{KINDS[kind] ?? kind}</h2>
        {isPending && lastError ? badge('bad', 'stuck') : badge(TONES[status], status)}
      </Heading>
      <Facts
        of={{
          Step: isPending && STEPS[step],
          System: provisioner,
          Cause: isPending ? lastError : (result?.body as { detail?: string } | undefined)?.detail,
          Started: moment(operation.createdAt),
          Workflow: workflowId && stored(workflowId),
          Account: accountId && (hasAccount ? accountLink(accountId) : stored(accountId)),
          Id: stored(id),
        }}
      />
      <Actions>
        {isPending && canStop && may('write') && cancel(operation)}
        {isPending && may('admin') && abandon(operation)}
        {runLink(operation.workflowUrl)}
      </Actions>
    </article>
  );
}

function subject({ id, kind, workflowId, accountId }: Operation) {
  const name = kind === 'create' ? workflowId : (accountId ?? workflowId);
  return (
    <>
      “{KINDS[kind] ?? kind}” for {stored(name ?? id)}
    </>
  );
}

/** Dibs answers a cancel or an abandon of an operation that has failed already as if it had done something. */
async function ensureUnfinished(id: string): Promise<void> {
  const { status = 'ended' } = (await dibs.operations.get(id)) ?? {};
  if (status !== 'pending') throw new Mishap(`The operation has ${status} meanwhile, so nothing was done.`);
}

const cancel = (operation: Operation) => (
  <Ask
    label="Cancel and undo"
    title={<>Cancel {subject(operation)}?</>}
    consequence="Its request fails. Its keys are released once the systems have undone their part."
    run={async () => {
      await ensureUnfinished(operation.id);
      const { status } = await done(dibs.operations.cancel(operation.id));
      return { good: status === 'pending' ? 'It is cancelled, and is being undone.' : 'It is undone.' };
    }}
  />
);

const abandon = (operation: Operation) => (
  <Ask
    label="Abandon"
    danger
    title={<>Abandon {subject(operation)}?</>}
    consequence={`It ends as ${operation.kind === 'close' ? 'done' : 'undone'}, without waiting for ${operation.provisioner ?? 'any system'}. What a system is still owed shows under Systems.`}
    fields={<Reason required />}
    run={async (answers) => {
      await ensureUnfinished(operation.id);
      await done(dibs.operations.abandon(operation.id, { reason: textOf(answers, 'reason') }));
      return { good: 'The operation is abandoned.' };
    }}
  />
);
