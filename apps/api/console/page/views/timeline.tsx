import type { DibsEvent } from '../frame/session.ts';
import { accountLink, inWords } from '../parts/text.tsx';
import { date } from '../parts/time.tsx';
import { isOverride, OVERRIDES } from './give.tsx';

/** How many of the latest events are shown. Earlier ones are folded away. */
const SHOWN = 8;

const TITLES: Record<DibsEvent['type'], string> = {
  'account.created': 'Created',
  'account.updated': 'Changed',
  'account.closed': 'Closed',
  'account.restored': 'Restored',
  'account.erased': 'Erased',
  'account.suspended': 'Suspended',
  'account.reinstated': 'Reinstated',
  'link.missing': 'Its user has gone from a system',
  'link.refused': 'A system refused to follow',
  'link.dismissed': 'What a system was owed was dismissed',
  'retention.ended': 'A retained key was freed',
  'reservation.created': 'Keys were reserved for it',
  'reservation.released': 'A reservation was released',
  'reservation.expired': 'A reservation ran out',
  'operation.failed': 'A request was undone',
  'operation.abandoned': 'An operation was abandoned',
  'duplicate.marked': 'Marked as a possible duplicate',
  'duplicate.kept': 'Kept beside its look-alike',
  'duplicate.discarded': 'Discarded as a duplicate',
};

/** Why a request was undone. */
const FAILURES: Record<string, string> = {
  conflict: 'A key that it asked for was not available.',
  provision_refused: 'A system refused it.',
  provision_failed: 'A system did not agree in time.',
  cancelled: 'It was cancelled or interrupted.',
  not_found: 'What it was about was no longer there.',
};

/** An event's data is of no fixed shape. These read a field that is a list of names, or a text. */
export const namesIn = (field: unknown) => (Array.isArray(field) ? field.map(String) : []);
const textIn = (field: unknown) => (typeof field === 'string' ? field : undefined);

export function Timeline({ events }: { events: DibsEvent[] }) {
  const entries = events.map(entry).reverse();
  const earlier = entries.splice(SHOWN);
  return (
    <div>
      <ol class="timeline" aria-label="Timeline, latest first">
        {entries}
      </ol>
      {earlier.length > 0 && (
        <details>
          <summary>{earlier.length} earlier</summary>
          <ol class="timeline">{earlier}</ol>
        </details>
      )}
    </div>
  );
}

function entry({ id, type, timestamp, data }: DibsEvent) {
  const { reason, similarTo, givenTo, provisioner, closesAt } = Object.fromEntries(
    Object.entries(data).map(([name, field]) => [name, textIn(field)]),
  );
  const listed = (label: string, names: string[]) =>
    names.length > 0 && (
      <p>
        {label} {inWords(names)}
      </p>
    );
  const hasFailed = type === 'operation.failed';
  // The actor of a failure is whoever made the request, unless somebody cancelled it.
  const by = hasFailed && reason !== 'cancelled' ? 'asked for by' : 'by';
  return (
    <li key={id}>
      <strong>{givenTo ? 'A retained key was given away' : TITLES[type]}</strong>
      <p class="muted">
        {date(timestamp)}
        {data.actor && ` ${by} ${data.actor}`}
      </p>
      {provisioner && <p>System: {provisioner}</p>}
      {closesAt && (
        <p>
          To be {data.erase ? 'erased' : 'closed'} on {date(closesAt)}
        </p>
      )}
      {listed('Keys:', namesIn(data.keyTypes))}
      {listed(
        'Was allowed to set aside',
        namesIn(data.override)
          .filter(isOverride)
          .map((code) => OVERRIDES[code]),
      )}
      {listed('Kept retained:', namesIn(data.kept))}
      {listed('Not told at the time:', namesIn(data.untold))}
      {reason && (
        <p>
          {hasFailed ? (
            FAILURES[reason]
          ) : (
            <>
              Reason: <bdi>{reason}</bdi>
            </>
          )}
        </p>
      )}
      {similarTo && <p>Similar to {accountLink(similarTo)}</p>}
      {givenTo && <p>To {accountLink(givenTo)}</p>}
    </li>
  );
}
