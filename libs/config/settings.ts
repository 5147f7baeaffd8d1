import { z } from 'zod';
import { parseOrExplain } from './explain.ts';
import { httpUrl } from './fields.ts';

const port = z
  .string()
  .refine((text) => /^\d{1,5}$/.test(text) && Number(text) <= 65_535, 'Use a port number up to 65535')
  .transform(Number);

const text = z.string().optional();
const list = z.string().transform((items) => items.split(',').flatMap((item) => item.trim() || []));

const schema = z.object({
  HOST: z.string().default('127.0.0.1'),
  PORT: port.default(3000),
  LOG_LEVEL: z.enum(['debug', 'info', 'warn', 'error', 'silent']).optional(),
  DIBS_CONFIG: text,
  DIBS_DATA_DIR: z.string().default('.dibs'),
  DIBS_API_KEYS: list.default([]),
  /** The first encrypts, and any of them decrypts. */
  DIBS_SECRETS_KEY: list
    .refine(
      (keys) => keys.every((key) => key.length >= 32),
      'Use 32 characters or more, such as the output of: openssl rand -base64 32',
    )
    .default([]),
  DIBS_TEMPORAL_PORT: port.default(7233),
  DIBS_TEMPORAL_UI_PORT: port.default(8233),
  DATABASE_URL: z
    .string()
    .regex(/^postgres(ql)?:\/\//, 'Use a URL that begins with postgres://')
    .optional(),
  DIBS_SCHEMA: z
    .string()
    .regex(
      /^(?!pg_)[a-z_][a-z\d_]{0,62}$/,
      'Use up to 63 lower-case letters, digits and underscores, as in dibs',
    )
    .optional(),
  SMTP_URL: z.url({ protocol: /^smtps?$/, error: 'Use an smtp or smtps URL' }).optional(),
  OTEL_EXPORTER_OTLP_ENDPOINT: text,
  OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: text,
  OTEL_SDK_DISABLED: text,
  TEMPORAL_ADDRESS: text,
  TEMPORAL_NAMESPACE: z.string().default('default'),
  TEMPORAL_API_KEY: text,
  TEMPORAL_UI_URL: httpUrl.optional(),
  TEMPORAL_TLS: z.stringbool().optional(),
  TEMPORAL_TLS_SERVER_NAME: text,
  TEMPORAL_TLS_SERVER_CA_CERT_PATH: text,
  TEMPORAL_TLS_SERVER_CA_CERT_DATA: text,
  TEMPORAL_TLS_CLIENT_CERT_PATH: text,
  TEMPORAL_TLS_CLIENT_CERT_DATA: text,
  TEMPORAL_TLS_CLIENT_KEY_PATH: text,
  TEMPORAL_TLS_CLIENT_KEY_DATA: text,
});

/** What differs between deployments, under the names of its environment variables. */
export type Settings = z.output<typeof schema>;

export function readSettings(env: NodeJS.ProcessEnv = process.env): Settings {
  const set = Object.entries(env).filter(([, value]) => value !== '');
  return parseOrExplain(schema, Object.fromEntries(set), 'Environment');
}
