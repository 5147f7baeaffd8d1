import { randomInt } from 'node:crypto';
import type { KeyType } from '../../libs/config/key-type.ts';
import type { KeyValue, SimpleKind } from '../../libs/keys/index.ts';
import type { Environment } from './environment.ts';

/** What `dibs dev` prints once it is ready. */
export function banner(url: string, environment: Environment): string {
  const { settings, config } = environment;
  const { host, pathname } = URL.canParse(settings.DATABASE_URL)
    ? new URL(settings.DATABASE_URL)
    : { host: '' };
  const places = {
    API: url,
    'API docs': `${url}/docs`,
    Console: `${url}/console`,
    'Sign-up page': config.signUp && `${url}/sign-up`,
    'Temporal UI': settings.TEMPORAL_UI_URL,
    Temporal: settings.TEMPORAL_ADDRESS,
    PostgreSQL: host && host + (pathname ?? ''),
  };
  const rows = Object.entries(places).flatMap(([name, place]) =>
    place ? `  ${name.padEnd(12)} ${place}` : [],
  );
  return [
    '',
    'Dibs is ready.',
    '',
    ...rows,
    '',
    'Register an account:',
    '',
    `  ${curl(url, environment)}`,
    '',
  ].join('\n');
}

/** A request with the configured types, and with values that earlier starts have most likely not used. */
function curl(url: string, { settings, config }: Environment): string {
  const all = [...config.keys.values()];
  const familiar = all.filter(({ kind }) => kind === 'email' || kind === 'username');
  const types = (familiar.length > 0 ? familiar : all).slice(0, 2);
  const number = randomInt(1000, 10_000);
  const body = {
    keys: Object.fromEntries(types.map((type) => [type.name, sample(type, number)])),
    scope: types.some(({ scoped }) => scoped) ? 'example' : undefined,
  };
  const key = settings.DIBS_API_KEYS.length > 0 ? '${DIBS_API_KEYS%%,*}' : config.apiKeys[0] && 'YOUR_KEY';
  const apiKey = key ? ` -H "Authorization: Bearer ${key}"` : '';
  return `curl ${url}/v1/accounts${apiKey} -H 'Content-Type: application/json' -d '${JSON.stringify(body)}'`;
}

function sample(type: KeyType, number: number): KeyValue {
  const samples: Record<SimpleKind, string> = {
    email: `mira${number}@example.com`,
    username: `mira${number}`,
    phone: `+44207946${String(number % 1000).padStart(4, '0')}`,
    name: `Mira ${number}`,
    domain: `shop${number}.example.com`,
    exact: `A-${number}`,
  };
  if (type.kind !== 'composite') return samples[type.kind];
  return Object.fromEntries(Object.entries(type.parts).map(([part, kind]) => [part, samples[kind]]));
}
