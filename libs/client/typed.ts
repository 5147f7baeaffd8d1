// Narrows the API's shapes to what one configuration declares.

type KeyValue = string | Record<string, string>;

/** Beside a literal name, it lets any other be assigned, and yet keeps the literal for `defineConfig` to read. */
export type AnyName = string & Record<never, never>;

interface Declarations<Keys = unknown, Secret = unknown, Provisioner = unknown, Data = unknown> {
  keys: Keys;
  secret: Secret;
  provisioner: Provisioner;
  data: Data;
}

/** What `defineConfig` adds to its result's type. With `object`, one configuration can still be assigned to another. */
export interface Declared<Keys = unknown, Secret = string, Provisioner = string, Data = unknown> {
  readonly '~declared'?: Declarations<Keys, Secret, Provisioner, Data> | object;
}

export type DefaultKeys = { [Kind in 'email' | 'username' | 'phone' | 'name']: { kind: Kind } };

type Part<Config, Name> = Name extends keyof Config ? NonNullable<Config[Name]> : unknown;

/** A plain type, such as `{ keys: typeof keys; data: Profile }`, declares only those two. */
type DeclaredBy<Config> = '~declared' extends keyof Config
  ? Extract<Config['~declared'], Declarations>
  : Declarations<Part<Config, 'keys'>, string, string, Part<Config, 'data'>>;

/** False for `string`, and for a pattern such as `keys.${string}`. */
export type IsLiteral<Text> = [Text] extends [never]
  ? true
  : // eslint-disable-next-line @typescript-eslint/no-generated-empty-object-type -- only an index signature accepts it
    Record<never, never> extends Record<Text & string, 1>
    ? false
    : true;

type AreKnown<Keys> = unknown extends Keys ? false : IsLiteral<keyof NonNullable<Keys>>;

/** A composite key's value has its parts. A type that shares another's keys has that one's values. */
type ValueOf<Keys, Type> = Type extends keyof Keys
  ? Keys[Type] extends { parts: infer Parts }
    ? { -readonly [Part in keyof Parts]: string }
    : Keys[Type] extends { sharesWith: infer Owner extends string }
      ? IsLiteral<Owner> extends true
        ? ValueOf<Omit<Keys, Type>, Owner>
        : KeyValue
      : string
  : KeyValue;

type Held<Key, Value> = {
  [Field in keyof Key]: Field extends 'value'
    ? Value
    : Field extends 'others'
      ? Held<NonNullable<Key[Field]> extends (infer Other)[] ? Other : never, Value>[]
      : Key[Field];
};

/** `Loose` is what the API allows of any type: a held key, or a value, with or without lists and null. */
type KeysOf<Keys, Loose> = [Loose] extends [{ normalized: string }]
  ? { -readonly [Type in keyof Keys]: Held<Loose, ValueOf<Keys, Type>> }
  : {
      -readonly [Type in keyof Keys]?:
        | ValueOf<Keys, Type>
        | (string[] extends Loose ? ('upTo' extends keyof Keys[Type] ? ValueOf<Keys, Type>[] : never) : never)
        | Extract<Loose, null>;
    };

type Element<Map> = Map extends Record<string, infer Value> ? Value : never;

/** With no names it takes no field, where an empty object type would take any. */
type ByName<Name, Loose> =
  IsLiteral<Name> extends false
    ? Loose
    : [Name] extends [never]
      ? Record<string, never>
      : Partial<Record<Name & string, Element<Loose>>>;

type NameIn<Keys> = AreKnown<Keys> extends true ? keyof Keys & string : string;

/** The API calls one thing by one name everywhere, so a field's name says how to narrow it. */
type Narrowed<Field, Loose, Config extends Declarations> = Field extends 'keys'
  ? AreKnown<Config['keys']> extends true
    ? KeysOf<Config['keys'], Element<Loose>>
    : Loose
  : Field extends 'data'
    ? unknown extends Config['data']
      ? Loose
      : // Unlike an interface, a mapped type can be assigned to the untyped `data`.
        { [Name in keyof Config['data']]: Config['data'][Name] }
    : Field extends 'secrets'
      ? ByName<Config['secret'], Loose>
      : Field extends 'refs'
        ? ByName<Config['provisioner'], Loose>
        : Field extends 'normalized' | 'suggestions' | 'others'
          ? ByName<NameIn<Config['keys']>, Loose>
          : Field extends 'verified'
            ? NameIn<Config['keys']>[]
            : Field extends 'type'
              ? NameIn<Config['keys']>
              : Field extends 'provisioner'
                ? Config['provisioner'] & string
                : Field extends 'account' | 'previous'
                  ? Narrow<Loose, Config>
                  : Loose;

type Narrow<Shape, Config extends Declarations> = {
  [Field in keyof Shape]: Narrowed<Field, Exclude<Shape[Field], undefined>, Config>;
};

/** The type of an account's `data`, if the configuration was given one. */
export type DataOf<Config> = unknown extends Config ? unknown : DeclaredBy<Config>['data'];

/** A shape of the API, such as `Account` or `ProvisionCall`, with the names and values that a configuration declares. */
export type Typed<Shape, Config, Data = DataOf<Config>> = [unknown, unknown] extends [Config, Data]
  ? Shape
  : Narrow<Shape, Omit<DeclaredBy<Config>, 'data'> & { data: Data }>;

export type ProvisionerName<Config> = string & Typed<{ provisioner: string }, Config>['provisioner'];

export type TypeName<Config> = string & Typed<{ type: string }, Config>['type'];

/** A key type, and a value of that type. */
export type TypedKey<KeyQuery, Config> = unknown extends Config
  ? KeyQuery
  : DeclaredBy<Config> extends { keys: infer Keys }
    ? AreKnown<Keys> extends true
      ? { [Type in keyof Keys]: { type: Type; value: ValueOf<Keys, Type> } }[keyof Keys] & KeyQuery
      : KeyQuery
    : KeyQuery;

export type Methods<Group> = {
  [Name in keyof Group]: Group[Name] extends (...given: infer Given) => infer Result
    ? { method(...given: Given): Result }['method']
    : never;
};

/** The compiler compares methods' parameters loosely. That lets a typed client go where a plain one is asked for. */
export const methods = <Group>(group: Group) => group as Methods<Group>;
