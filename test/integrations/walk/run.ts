// Sends one write, as a client should, and holds what comes of it to the promises in docs/design.md.
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../../support/until.ts';
import { refuseCommit } from './commits.ts';
import { belongs, SYSTEMS } from './rig.ts';
import { valuesOf } from './system.ts';

const isAboutFailure = ({ type, data }) =>
  type === 'operation.failed' && data.reason === 'service_unavailable';

/** Returns what the write came to. With a `fault`, `clean` is what this returned for the same write without one. */
export async function run(trial, setUp, fault, clean) {
  const write = await setUp(trial);
  const send = trial.request(...write.request);
  const earlier = (await trial.events()).length;
  // A try that answered 503 may leave an event which says so.
  const events = async () => (await trial.events()).slice(earlier).filter((event) => !isAboutFailure(event));
  const look = async () => ({
    ...(await trial.look()),
    events: (await events()).map(({ type, data }) => ({ type, data })),
    more: await write.look?.(),
  });
  const before = clean?.before ?? trial.anonymous(await look());

  if (fault?.kind === 'commit' && fault.side === 'before')
    await refuseCommit(trial.rig.home, trial.tag, fault);
  trial.begin(fault);
  let answer = await send();
  if (fault && answer.status === 503) {
    // An error means that the try had no effect, and will have none.
    await sleep(500);
    expect({ after503: trial.anonymous(await look()) }).toEqual({ after503: before });
    answer = await send();
  }
  expect(answer).toMatchObject({ status: write.status });
  expectAtRequiredSystems(trial, answer.body, write);
  await write.finish?.();
  await trial.settled();
  if (fault && !trial.hasFired) throw new Error('The fault never fired');

  // A repeat gets the same answer, and adds no commit and no call.
  const points = [...trial.points];
  const repeat = await send();
  const said = ({ status, body }) => ({ status, body: write.isOperation ? body.id : body });
  expect(said(repeat)).toEqual(said(answer));

  // A key shows as pending until its workflow has closed, which may be a moment after the operation's end.
  let after;
  await until(async () =>
    Object.values((after = await look()).keys).every(({ state }) => state !== 'pending'),
  );
  expect(trial.points).toEqual(points);
  expect(after.events.map(({ type }) => type)).toEqual(write.events);
  const held = Object.entries(after.keys).filter(([, { state }]) => state !== 'free');
  expect(Object.fromEntries(held.map(([key, { state }]) => [key, state]))).toEqual(write.keys);
  expectInStep(after, write);

  const outcome = trial.anonymous({ answer: said(answer), ...after });
  if (clean) expect(outcome).toEqual(clean.outcome);
  return { before, outcome, points, request: write.request };
}

/** By the time that an answer shows an account, its keys are at the required systems. */
function expectAtRequiredSystems({ users }, account, { lacking }) {
  if (!account.refs) return;
  for (const name of SYSTEMS.filter((one) => ![lacking, 'crm'].includes(one) && belongs(account, one)))
    expect(users[name].get(account.refs?.[name])).toMatchObject({ keys: account.keys, data: account.data });
}

/** Each system has one user for each open account that belongs there, under the ref that Dibs knows, and no other. */
function expectInStep({ accounts, users }, { lacking }) {
  const usersAt = (name) =>
    accounts
      .filter((account) => name !== lacking && belongs(account, name))
      .map((account) => [account.refs?.[name], valuesOf(account)]);
  expect(users).toEqual(Object.fromEntries(SYSTEMS.map((name) => [name, Object.fromEntries(usersAt(name))])));
}
