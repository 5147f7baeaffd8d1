// Puts the public routes' messages into the product's words and the person's language.
import { Catch, Injectable, type ArgumentsHost, type ExceptionFilter } from '@nestjs/common';
import type { Request, Response } from 'express';
import type { Config } from '../../../libs/config/config.ts';
import { formsOf, PLACEHOLDER, type TextId } from '../../../libs/config/texts/catalogue.ts';
import { en } from '../../../libs/config/texts/en.ts';
import { Texts } from '../../../libs/config/texts/texts.ts';
import { conflict, type Refusal, type Violation } from '../../../libs/model/outcome.ts';
import { Services } from '../../../libs/operations/services.ts';
import { problem, problemSchema, Rejection, type Reply } from '../http/problem.ts';
import { send } from '../http/reply.ts';

/** The texts in the configured language that the request likes best. */
export function textsFor({ signUp }: Config, request: Request): Texts {
  const texts = new Texts(signUp, request.acceptsLanguages(signUp?.locales ?? ['en']) || undefined);
  request.res?.vary('Accept-Language').set('Content-Language', texts.locale);
  return texts;
}

const patternOf = (english: string) =>
  new RegExp(`^${english.replace(/[.*+?^$()|[\]\\]/g, '\\$&').replace(PLACEHOLDER, '(?<$1>[\\d.]+)')}$`);

/** Refusals are stored with English messages and no text ids, so each is recognized by its wording. */
const WORDINGS: (readonly [RegExp, string])[] = [
  [patternOf(conflict('', 'pending').message), 'error.busy'],
  [/^This (domain )?is not in the list "/, 'error.notListed'],
  ...Object.entries(en)
    .filter(([id]) => /^(error|key)\./.test(id))
    .flatMap(([id, text]) => formsOf(text).map((form) => [patternOf(form), id] as const)),
];

/** A rule's or a provisioner's own message stays as it is, unless the product has a text for its code. */
export function translate(texts: Texts, error: Violation): Violation {
  const { field, code, message } = error;
  const [pattern, id] = WORDINGS.find(([wording]) => wording.test(message)) ?? [];
  const ids = id ? [id] : [`refusal.${code}`, ...(field === 'secrets.password' ? ['refusal.password'] : [])];
  const values = { message, ...pattern?.exec(message)?.groups };
  return { ...error, message: ids.map((one) => texts.find(one, values)).find(Boolean) ?? message };
}

const WITHOUT_ERRORS: Partial<Record<Refusal['reason'], TextId>> = {
  not_found: 'error.ended',
  gone: 'error.ended',
  conflict: 'error.confirmed',
  provision_refused: 'error.notCreated',
  provision_failed: 'error.notCreated',
  cancelled: 'error.notCreated',
  service_unavailable: 'error.unavailable',
};

const summarize = (errors: Violation[]) => [...new Set(errors.map(({ message }) => message))].join(' ');

/** The refusal with errors that have been translated, and a `detail` to match. */
export function withErrors(texts: Texts, refusal: Refusal, errors: Violation[]): Refusal {
  const id = WITHOUT_ERRORS[refusal.reason];
  return { ...refusal, errors, detail: summarize(errors) || (id ? texts.say(id) : refusal.detail) };
}

/**
 * Translates the malformed requests that a person can cause. Any other is a programmer's mistake, and keeps the
 * schema's own words.
 */
function translateMalformed(texts: Texts, reply: Reply, body: unknown): Reply {
  if (reply.status === 404) return problem(404, texts.say('error.ended'));
  if (reply.status !== 400) return reply;
  const hasPassword = Boolean((body as { secrets?: { password?: unknown } } | undefined)?.secrets?.password);
  const ids: Partial<Record<string, TextId>> = {
    code: 'error.codeFormat',
    'secrets.password': hasPassword ? 'error.longPassword' : 'error.noPassword',
  };
  const { errors } = problemSchema.parse(reply.body);
  const plain = errors.flatMap((error) => {
    const id = Object.hasOwn(ids, error.field) && ids[error.field];
    return id ? [{ ...error, message: texts.say(id) }] : [];
  });
  return plain.length > 0 && plain.length === errors.length ? problem(400, summarize(plain), plain) : reply;
}

@Catch(Rejection)
@Injectable()
export class PlainWordsFilter implements ExceptionFilter {
  constructor(private readonly services: Services) {}

  catch({ reply }: Rejection, host: ArgumentsHost): void {
    const response = host.switchToHttp().getResponse<Response>();
    const { req: request } = response;
    send(response, translateMalformed(textsFor(this.services.config, request), reply, request.body));
  }
}
