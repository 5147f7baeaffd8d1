// Anybody can make Dibs send these mails to any address, so they quote no text that could carry a link or markup.
import type { VerificationMail } from '../config/sign-up.ts';
import type { Texts } from '../config/texts/texts.ts';
import type { Key, KeyRules } from '../keys/index.ts';
import type { Mail } from './mailer.ts';

interface NamedKey {
  type: KeyRules & { name: string };
  key: Key;
}

interface Code {
  kind: 'code';
  code: string;
  link?: string;
  secondsLeft: number;
  /** All that the code confirms beside the address, so that the reader can tell their own verification from a stranger's. */
  others: NamedKey[];
}

/** What a mail has to tell. */
export type News = Code | { kind: Exclude<VerificationMail['kind'], 'code'>; reservedSeconds?: number };

/** Enough to recognize a value, and too little for a message. */
const MAX_QUOTED_CHARACTERS = 40;

function quote({ type, key: { normalized, value } }: NamedKey): string {
  if (['phone', 'email'].includes(type.kind)) return normalized;
  const typed = typeof value === 'string' ? value : Object.values(value).join(' ');
  if (type.kind === 'username') return typed;
  // A domain loses its dots too, since mail programs would make a link of it.
  const characters = Array.from(typed.replace(/[^\p{L}\p{M}\p{N} '’-]/gu, '_'));
  const cut = characters.length > MAX_QUOTED_CHARACTERS ? '…' : '';
  return characters.slice(0, MAX_QUOTED_CHARACTERS).join('') + cut;
}

function paragraphsWithCode(texts: Texts, { code, link, secondsLeft, others }: Code) {
  const named = others.map((one) => {
    const label = texts.label(one.type.name);
    const field = label.toLocaleLowerCase(texts.locale);
    return texts.say('mail.code.key', { label, field, value: quote(one) });
  });
  const values = { keys: texts.list(named), time: texts.duration(secondsLeft, Math.round) };
  return [
    texts.say('mail.code.code', { code }),
    texts.say(named.length > 0 ? 'mail.code.confirmsKeys' : 'mail.code.confirms', values),
    link && texts.say('mail.code.link', { link }),
    texts.say('mail.code.notYou'),
  ];
}

function paragraphsOf(texts: Texts, news: News): (string | undefined)[] {
  if (news.kind === 'code') return paragraphsWithCode(texts, news);
  const why = news.reservedSeconds
    ? texts.say('mail.unavailable.reserved', { time: texts.duration(news.reservedSeconds) })
    : texts.say(`mail.${news.kind}.text`);
  return [why, texts.say('mail.notYou')];
}

/** In plain text, so that nothing in it can become markup. */
export function writeLetter(texts: Texts, news: News): Pick<Mail, 'subject' | 'text'> {
  return {
    subject: texts.say(`mail.${news.kind}.subject`, news.kind === 'code' ? { code: news.code } : {}),
    text: `${[...paragraphsOf(texts, news), texts.brand].filter(Boolean).join('\n\n')}\n`,
  };
}
