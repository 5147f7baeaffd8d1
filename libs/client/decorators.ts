import { createRequire } from 'node:module';
import { Logger } from '@nestjs/common';
import type { ValidationArguments } from 'class-validator';
import type { DibsClient } from './client.ts';
import type { Check, KeyValue } from './resources.ts';
import { CONFLICT_CODES, DibsError } from './result.ts';

export interface KeyValidationOptions<Form> {
  /** For a scoped type: reads the scope from the object that is being validated. */
  scope?: (form: Form) => string | undefined;
  /** For a change: reads the id of the account, whose own keys are then fine. */
  accountId?: (form: Form) => string | undefined;
  /** Replaces the message that Dibs gives. */
  message?: string;
  groups?: string[];
  always?: boolean;
}

/** Feedback that takes longer than this is worse than none. */
const CHECK_TIMEOUT_MS = 2000;

const log = new Logger('Dibs');

// class-validator builds its constraints outside of NestJS's injector, and keeps them for the whole process.
let client: DibsClient | undefined;

export function validateWith(dibs: DibsClient): void {
  client = dibs;
}

/** The value is a valid key of this type, and nobody has it at this moment. Only a write can take it. */
export function IsAvailable<Form>(type: string, options: KeyValidationOptions<Form> = {}): PropertyDecorator {
  return keyDecorator('isAvailable', type, options, []);
}

/** The value is a valid key of this type. It does not tell whether anyone has it, so it suits emails on open forms. */
export function IsValidKey<Form>(type: string, options: KeyValidationOptions<Form> = {}): PropertyDecorator {
  return keyDecorator('isValidKey', type, options, CONFLICT_CODES);
}

function keyDecorator<Form>(
  name: string,
  type: string,
  { scope, accountId, ...options }: KeyValidationOptions<Form>,
  ignored: readonly string[],
): PropertyDecorator {
  return (target, property) => {
    // Kept for each form, because requests are validated side by side and class-validator asks for the message
    // afterwards.
    const complaints = new WeakMap<object, string | undefined>();
    const validator = {
      async validate(value: unknown, { object }: ValidationArguments) {
        const within = { scope: scope?.(object as Form), accountId: accountId?.(object as Form) };
        const complaint = await complain(type, value, within, ignored);
        complaints.set(object, complaint);
        return complaint === undefined;
      },
      defaultMessage: (args?: ValidationArguments) =>
        `$property: ${(args && complaints.get(args.object)) ?? ''}`,
    };
    loadClassValidator().registerDecorator({
      name,
      target: target.constructor,
      propertyName: String(property),
      options,
      async: true,
      validator,
    });
  };
}

async function complain(
  type: string,
  value: unknown,
  within: Omit<Check, 'keys'>,
  ignored: readonly string[],
) {
  if (!client) throw new Error('Import DibsModule.forRoot() before validating with its decorators.');
  if (value === undefined || value === null) return 'Give a value.';
  try {
    const check = { ...within, keys: { [type]: value as KeyValue } };
    const { errors, suggestions } = await client.check(check, { timeoutMs: CHECK_TIMEOUT_MS });
    const error = errors.find(
      ({ field, code }) => (field === `keys.${type}` || field === 'scope') && !ignored.includes(code),
    );
    const free = suggestions[type] ?? [];
    return error && (free.length > 0 ? `${error.message} Free: ${free.join(', ')}.` : error.message);
  } catch (error) {
    if (!(error instanceof DibsError)) throw error;
    const { problem } = error;
    if (problem?.status === 401) throw error;
    if (problem && problem.status < 429) return problem.errors[0]?.message ?? problem.detail;
    // The write decides in any case, so an outage need not stop the form.
    log.warn(`A key of the type ${type} was not checked. ${error.message}`);
    return undefined;
  }
}

/** Loaded on first use, so that an application with no use for the decorators need not install it. */
function loadClassValidator() {
  try {
    return createRequire(import.meta.url)('class-validator') as typeof import('class-validator');
  } catch (cause) {
    throw new Error('The decorators of dibs/nestjs need class-validator. Install it.', { cause });
  }
}
