// The package's root. It loads nothing, so that a configuration file costs nothing to import.
export type { ConfigInput as DibsConfig } from './config.ts';
export type { CustomRule, RuleInput } from './rule.ts';
export type { SendMail, VerificationMail } from './sign-up.ts';
export { defineConfig } from './define.ts';
