// Anybody can have these sent to any address, so they quote no free text: only usernames, which hold no spaces or markup.
import ms from 'ms';
import type { Mail } from './mailer.ts';

export type Letter = Pick<Mail, 'subject' | 'text'>;

const paragraphs = (...all: (string | undefined)[]) => `${all.filter(Boolean).join('\n\n')}\n`;

interface CodeLetter {
  code: string;
  secondsLeft: number;
  /** Lets the reader tell their own attempt from a stranger's. */
  username?: string;
  /** Opens the form at the code step. It does not carry the code, so whatever follows it confirms nothing. */
  link?: string;
}

export function codeLetter({ code, secondsLeft, username, link }: CodeLetter): Letter {
  const timeLeft = ms(Math.ceil(secondsLeft) * 1000, { long: true });
  return {
    subject: 'Confirm your email address',
    text: paragraphs(
      `Your code is ${code}`,
      `It confirms this address${username ? ` for the username "${username}"` : ''}, and expires in ${timeLeft}.`,
      link && `Enter it on the page where you signed up, or here:\n${link}`,
      'If you did not ask for it, ignore this mail and give the code to nobody.',
    ),
  };
}

const NOTHING_CHANGED =
  'If this was not you, there is nothing to do. Only the reader of this mail has been told.';

export const ALREADY_REGISTERED: Letter = {
  subject: 'You already have an account',
  text: paragraphs(
    'Someone tried to sign up with this address, but it already has an account. Nothing was changed.',
    'If this was you, go on using that account, or sign up with another address.',
    NOTHING_CHANGED,
  ),
};

export const NOT_AVAILABLE: Letter = {
  subject: 'This address cannot be used to sign up',
  text: paragraphs(
    'Someone tried to sign up with this address, but it is not available for a new account.',
    'If this was you, sign up with another address.',
    NOTHING_CHANGED,
  ),
};
