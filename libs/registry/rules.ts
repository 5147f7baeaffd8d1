import { isDeepStrictEqual } from 'node:util';
import type { Config } from '../config/config.ts';
import type { KeyType } from '../config/key-type.ts';
import { brokenRules, type CustomRule, type ListRule, type RuleInput } from '../config/rule.ts';
import { byDomain, byKey, findReservedName, isReservedName, normalize, shapeFlaw } from '../keys/index.ts';
import { findHeld, flattenKeys } from '../model/account-keys.ts';
import type { Account } from '../model/account.ts';
import { fieldAt, type Data } from '../model/data.ts';
import type { HeldKey, ReadKey } from '../model/key.ts';
import type { Violation } from '../model/outcome.ts';
import { describeFault, Fault } from '../telemetry/fault.ts';
import { LATE, within } from '../telemetry/patience.ts';
import type { Draft, ReadDraft } from './draft.ts';
import type { Lists } from './lists.ts';

type Subject = Omit<RuleInput, 'signal'>;

const notAllowed = (field: string) => ({
  field,
  code: 'not_allowed',
  message: 'This is not allowed. Choose another.',
});

/** What a key's type asks of a new claim. An account that has the key already may keep it, and respell it. */
export function checkNewKey({ type, key }: ReadKey, previous?: Account): Violation[] {
  const field = `keys.${type.name}`;
  const before = normalize(type, findHeld(previous?.keys, type.name, key.normalized)?.value);
  const had = before.ok && before.key.normalized === key.normalized ? before.key : undefined;

  const message = had ? undefined : shapeFlaw(type, key);
  if (message) return [{ field, code: 'invalid', message }];
  const reserved = type.reservedNames && isReservedName(key, type) && !(had && isReservedName(had, type));
  return reserved ? [notAllowed(field)] : [];
}

interface Context {
  lists: Lists;
  config: Config;
}

/** Holds the account, as a request would leave it, against the configuration's rules. */
export async function checkRules(context: Context, draft: Draft, read: ReadDraft): Promise<Violation[]> {
  const { config } = context;
  const { previous, publicOnly } = draft;
  if (config.rules.length === 0) return [];
  const subject = subjectOf({ ...read, data: draft.data ?? previous?.data }, previous?.id);
  // A custom rule sees the keys that cannot be read too.
  for (const [type, typed] of Object.entries(draft.keys)) {
    if (typed !== null && !Object.hasOwn(subject.keys, type)) subject.keys[type] = [typed].flat()[0];
  }

  const results = config.rules.flatMap((rule, index): Promise<Violation[]>[] => {
    if (typeof rule === 'function') {
      const checked = checkCustomRule(rule, `rules.${index}`, subject, config.limits.ruleTimeout);
      // A rule may throw on a key that cannot be read. That key's own error is then the better answer.
      return [read.errors.length > 0 ? checked.catch(() => []) : checked];
    }
    if (publicOnly && revealsPrivateKey(rule, config)) return [];
    if (rule.keyType === undefined)
      return [checkListRule(rule, context, subject, previous && subjectOf(previous))];

    // A list rule applies to each key of its type, and of the types that share that type's set.
    const bound = flattenKeys(read.keys).filter(({ type }) =>
      [type, config.keys.get(type)?.set].includes(rule.keyType),
    );
    return bound.map(({ type, ...key }) => {
      const alone = (held?: HeldKey) => held && subjectOf({ keys: { [type]: held }, scope: null });
      const before = alone(findHeld(previous?.keys, type, key.normalized));
      return checkListRule(
        { ...rule, field: `keys.${type}`, keyType: type },
        context,
        alone(key) ?? subject,
        before,
      );
    });
  });
  return (await Promise.all(results)).flat();
}

function subjectOf(
  { keys, data, scope }: Pick<Account, 'keys' | 'scope'> & { data?: Data },
  accountId?: string,
): Subject {
  const pick = <T>(part: (key: Account['keys'][string]) => T, from = Object.entries(keys)) =>
    Object.fromEntries(from.map(([type, key]) => [type, part(key)]));
  const several = Object.entries(keys).filter(([, key]) => key.others);
  return {
    keys: pick((key) => key.value),
    normalized: pick((key) => key.normalized),
    ...(several.length > 0 && {
      others: pick((key) => key.others?.map((other) => other.normalized), several),
    }),
    data,
    scope: scope ?? undefined,
    accountId,
  };
}

/** Whether the rule's verdict would tell a stranger that a certain person is on its list. */
function revealsPrivateKey({ keyType, byDomain }: ListRule, config: Config): boolean {
  return keyType !== undefined && !byDomain && !config.keys.get(keyType)?.public;
}

async function checkListRule(
  rule: ListRule,
  { lists, config }: Context,
  subject: Subject,
  before?: Subject,
): Promise<Violation[]> {
  const { field, list, mustBeIn, keyType } = rule;
  const [value, was] = [valueAt(field, subject), before && valueAt(field, before)];
  if (value === undefined || value === null || isDeepStrictEqual(value, was)) return [];
  if (typeof value !== 'string' && typeof value !== 'number' && typeof value !== 'boolean') {
    return [{ field, code: 'invalid', message: 'This is compared with a list. Give a single value.' }];
  }

  const type = keyType === undefined ? undefined : config.keys.get(keyType);
  const passes = async (text: string) => Boolean(await findEntry(lists, rule, type, text)) === mustBeIn;
  if (await passes(String(value))) return [];
  // An owner whose key already broke this rule may respell it. But a new spelling must not break a rule that the old
  // one kept.
  const respelled = type && subject.normalized[type.name] === before?.normalized[type.name];
  if (respelled && typeof was === 'string' && !(await passes(was))) return [];

  const message = `${rule.byDomain ? 'This domain' : 'This'} is not in the list "${list}". Choose one that is.`;
  return [mustBeIn ? { field, code: 'not_listed', message } : notAllowed(field)];
}

function findEntry(lists: Lists, rule: ListRule, type: KeyType | undefined, text: string) {
  const matching = (rule.byDomain ? byDomain : byKey)(type ?? { kind: 'exact' }, rule.similar);
  return lists.find(rule.list, matching, text);
}

/** Why nobody may newly claim a key. A `list` with no `entry` is one that the key should be in, and is not. */
export interface Ban {
  list?: string;
  entry?: string;
  reservedName?: string;
}

/** For staff. A refusal itself never says which entry it was. */
export async function findBan({ lists, config }: Context, { type, key }: ReadKey): Promise<Ban | undefined> {
  const rules = config.rules
    .filter((rule) => typeof rule !== 'function')
    .filter(({ keyType }) => keyType === type.name || keyType === type.set);
  const text = typeof key.value === 'string' ? key.value : key.normalized;
  const found = await Promise.all(
    rules.map(async (rule) => ({ ...rule, entry: await findEntry(lists, rule, type, text) })),
  );
  const banning = found.find(({ mustBeIn, entry }) => !mustBeIn && entry);
  const reservedName = type.reservedNames ? findReservedName(key, type) : undefined;
  if (banning || reservedName) return { list: banning?.list, entry: banning?.entry, reservedName };
  const lacking = found.find(({ mustBeIn, entry }) => mustBeIn && !entry);
  return lacking && { list: lacking.list };
}

function valueAt(field: string, { keys, data, scope }: Subject): unknown {
  return fieldAt({ keys, data, scope }, field.split('.'));
}

/** A rule that throws, hangs or returns anything but a list of violations is a fault, never a pass. */
async function checkCustomRule(rule: CustomRule, name: string, subject: Subject, timeoutMs: number) {
  const waiting = new AbortController();
  try {
    // A copy, so that a rule cannot change what is stored.
    const input = { ...structuredClone(subject), signal: waiting.signal };
    const returned = await within(timeoutMs, Promise.resolve(input).then(rule));
    if (returned === LATE) {
      waiting.abort();
      throw new Fault(`no answer within ${timeoutMs} ms`);
    }
    const broken = brokenRules.safeParse(returned);
    if (!broken.success) throw new Fault('it must return an array of { field, code, message }');
    return broken.data;
  } catch (error) {
    throw new Fault(`The custom rule ${name} failed: ${describeFault(error)}`);
  }
}
