// The package's root. It loads nothing, so that a configuration file costs nothing to import.
import type { ConfigInput } from './config.ts';

export type { ConfigInput as DibsConfig } from './config.ts';
export type { CustomRule, RuleInput } from './rule.ts';
export type { SendMail, VerificationMail } from './sign-up.ts';

/** Gives a configuration file its types. Dibs checks the values when it starts. */
export function defineConfig(config: ConfigInput): ConfigInput {
  return config;
}
