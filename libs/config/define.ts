// defineConfig, whose types check that a configuration uses only the key types that it declares, and hand its names on
// to the client. A name that the compiler knows only as `string` is left for Dibs to check when it starts.
import type { Account, ProvisionCall, ProvisionHandler } from '../client/resources.ts';
import type { AnyName, Declared, DefaultKeys, IsLiteral, Typed } from '../client/typed.ts';
import type { ConfigInput } from './config.ts';
import type { CustomRule, RuleInput } from './rule.ts';

type KeyTypes = NonNullable<ConfigInput['keys']>;
type AllFields<Union> = Union extends unknown ? keyof Union : never;
type Item<List> = List extends (infer One)[] ? One : List;

/** Replaces those fields that each member of `Shape` has. */
type Replace<Shape, Fields> = {
  [Field in keyof Shape]: Field extends keyof Fields ? Fields[Field] : Shape[Field];
};

/** Stands for `Given` if that is allowed, and otherwise shows in the compiler's message what would be. */
type Among<Given, Allowed> = Given extends Allowed
  ? Given
  : IsLiteral<Given> extends false
    ? Given
    : NoInfer<Allowed>;

/** The compiler does not look for unknown fields in what it infers, so these are spelled out. */
type CheckedKeys<Keys> = {
  [Type in keyof Keys]: Record<Exclude<keyof Keys[Type], AllFields<KeyTypes[string]>>, never> &
    (Keys[Type] extends { sharesWith: infer Owner extends string }
      ? { sharesWith: Among<Owner, keyof Keys> }
      : unknown);
};

type KeyPath<Keys> = `keys.${keyof Keys & string}${'' | '.domain' | '.normalized' | '.verified'}`;
type Path<Given, Keys> = Among<Given, KeyPath<Keys> | `data.${string}` | 'scope' | 'id'>;

type Directory<Settings, Source> = Replace<Settings, { attributes: Record<string, Source | Source[]> }>;

type Entry<Given, Fields, Source> = {
  [Field in keyof Given]: Field extends 'keycloak' | 'scim'
    ? Directory<Given[Field], Source>
    : Field extends keyof Fields
      ? Fields[Field]
      : Given[Field];
};

/** What the functions in a configuration are given. */
interface Inputs {
  call: unknown;
  account: unknown;
  rule: unknown;
}

interface Exact<Config> {
  call: Typed<ProvisionCall, Config>;
  account: Typed<Account, Config>;
  rule: Typed<RuleInput, Config>;
}

/** Declared keys have their types, and any other name may still be looked up, as in `account.keys[type]`. */
type Open<Keys> = ByPattern<Exact<Declared<Keys>>> & Exact<unknown>;

/** Declares each key by a pattern, not as a field. The compiler then knows that `'email' in account.keys` can be false. */
type ByPattern<Shape> = {
  [Field in keyof Shape]: Field extends 'call' | 'account' | 'previous'
    ? ByPattern<Shape[Field]>
    : Field extends 'keys'
      ? { [Type in keyof Shape[Field] as `${Type & string}${string}`]: Shape[Field][Type] }
      : Shape[Field];
};

type Provision<Given extends Inputs, Secret, Name, Source> = Entry<
  Item<NonNullable<ConfigInput['provision']>>,
  {
    name: Name | AnyName;
    secrets: Secret[];
    handle: (call: Given['call'], context: Parameters<ProvisionHandler>[1]) => ReturnType<ProvisionHandler>;
    when: (account: Given['account']) => boolean;
  },
  Source
>;

type Rule<Given extends Inputs, Field> =
  | Replace<Exclude<Item<NonNullable<ConfigInput['rules']>>, CustomRule>, { field: Field }>
  | ((input: Given['rule']) => ReturnType<CustomRule>);

type Checked<Given extends Inputs, Keys, Secret, Name, Field, Source, FormKey> = Replace<
  ConfigInput,
  {
    keys: Keys & CheckedKeys<Keys>;
    rules: Rule<Given, Path<Field, Keys>>[];
    provision:
      | Provision<Given, Secret, Name, Path<Source, Keys>>
      | Provision<Given, Secret, Name, Path<Source, Keys>>[];
    signUp: Replace<NonNullable<ConfigInput['signUp']>, { keys: Among<FormKey, keyof Keys>[] }>;
  }
>;

/** Infers the names that a configuration declares, and checks the rest of it against them. */
type Define<Form extends 'exact' | 'open', Data> = <
  const Keys extends KeyTypes = DefaultKeys,
  Secret extends string = never,
  Name extends string = never,
  Field extends string = never,
  Source extends string = never,
  FormKey extends string = never,
>(
  config: Checked<
    Form extends 'exact' ? Exact<Declared<Keys, Secret, Name | 'default', Data>> : Open<Keys>,
    Keys,
    Secret,
    Name,
    Field,
    Source,
    FormKey
  >,
) => ConfigInput & Declared<Keys, Secret, Name | 'default', Data>;

type BothForms = (<Data = unknown>() => Define<'exact', Data>) & Define<'open', unknown>;

/**
 * Gives a configuration file its types. Dibs checks the values when it starts.
 *
 * `defineConfig<Data>()({ … })` also gives `data` a type, and lets its functions use no name that it does not declare.
 */
export const defineConfig = ((...given: unknown[]): unknown =>
  given.length > 0 ? given[0] : (config: unknown) => config) as BothForms;
