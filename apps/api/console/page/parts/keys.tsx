// An account's keys: to read, and to type in.
import { keyType, keyTypes, type Account, type HeldKey, type KeyValue } from '../frame/session.ts';
import { Choice, Field, textOf, textsOf, VERBATIM } from './forms.tsx';
import { address, badge, Facts, spell, stored } from './text.tsx';

/** An account's keys of one type, the primary first. */
export function keysOf({ keys }: Pick<Account, 'keys'>, type: string): HeldKey[] {
  const primary = Object.hasOwn(keys, type) ? keys[type] : undefined;
  return primary ? [primary, ...(primary.others ?? [])] : [];
}

/** What a person would call the account: a public key if it has one, and otherwise any. */
export function nameOf({ id, keys }: Account) {
  const held = keyTypes.flatMap((type) => keysOf({ keys }, type.name).map((key) => ({ ...key, type })));
  const key = held.find(({ type }) => type.public) ?? held[0];
  return key ? (
    <>
      {stored(key.value)} <small class="muted">({stored(id)})</small>
    </>
  ) : (
    stored(id)
  );
}

/** A composite key is typed as JSON. Dibs says what is wrong with any other text. */
export function toValue(type: string, text: string): KeyValue {
  try {
    const parts: unknown = keyType(type)?.kind === 'composite' && JSON.parse(text);
    const isObject = parts instanceof Object && !Array.isArray(parts);
    return isObject ? (parts as KeyValue) : text;
  } catch {
    return text;
  }
}

export function Keys({ of: account }: { of: Account }) {
  const show = ({ value, verified }: HeldKey) => (
    <p>
      <a href={address('search', { q: spell(value), scope: account.scope ?? undefined })}>{stored(value)}</a>
      {verified && <> {badge('good', 'verified')}</>}
    </p>
  );
  const types = Object.keys(account.keys);
  return <Facts of={Object.fromEntries(types.map((type) => [type, keysOf(account, type).map(show)]))} />;
}

const textFor = (account: Account, type: string) =>
  keysOf(account, type)
    .map(({ value }) => spell(value))
    .join('\n');

/** A field for each type, filled in with the account's keys. */
export function KeyFields({ of: account }: { of: Account }) {
  return keyTypes.map(({ name, kind, upTo = 1 }) => {
    const [text, field] = [textFor(account, name), `keys.${name}`];
    return (
      <div class="key-field">
        {upTo > 1 || text.includes('\n') ? (
          <label class="field">
            <span>
              {name} <span class="muted">one on each line, the primary first</span>
            </span>
            <textarea {...VERBATIM} name={field} defaultValue={text} rows={Math.min(upTo, 3)} />
          </label>
        ) : (
          <Field label={name} name={field} defaultValue={text} />
        )}
        {(kind === 'email' || kind === 'phone') && (
          <Choice name="verified" value={name} label={`Mark every ${name} here as verified`} />
        )}
      </div>
    );
  });
}

/** What was typed into `KeyFields`, by type. `isChanged` compares it with the account that filled them in. */
export function readKeyFields(answers: FormData, account: Account) {
  const verified = textsOf(answers, 'verified');
  return keyTypes.map(({ name: type }) => {
    const lines = textOf(answers, `keys.${type}`).split(/\r?\n/);
    const typed = lines.filter((line) => line.trim() !== '');
    const isVouched = typed.length > 0 && verified.includes(type);
    const isChanged = isVouched || typed.join('\n') !== textFor(account, type);
    return { type, values: typed.map((text) => toValue(type, text)), isVouched, isChanged };
  });
}
