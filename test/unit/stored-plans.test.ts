import { keyTypes } from '../../libs/config/key-type.ts';
import { readKeys } from '../../libs/model/read-keys.ts';
import { toStoredPlan } from '../../libs/store/plans.ts';

const types = keyTypes.parse({ username: { kind: 'username' }, org: { sharesWith: 'username' } });

// During an upgrade, workers of the release before carry out the plans that this one stores.
test.each([
  ['username', { type: 'username' }],
  ['org', { type: 'username', slot: 'org' }],
])('a key of the type %s is stored with %j, as version 0.2 reads it', (type, names) => {
  const [{ wanted }] = readKeys(types, { [type]: 'Acme' }).valid;
  const rest = { scope: '', key: 'acme', value: 'Acme', likeness: wanted.likeness, refuseSimilar: true };

  expect(JSON.parse(toStoredPlan({ kind: 'reserve', keys: [wanted] }))).toEqual({
    kind: 'reserve',
    keys: [{ ...names, ...rest }],
  });
});
