import nodemailer from 'nodemailer';
import { spellingsOf } from './spellings.ts';

const { key, refusal, relation } = spellingsOf({ kind: 'email' });

test('keeps what was typed beside the key', () => {
  expect(key(' Mira@München.Example\n')).toMatchObject({
    value: 'Mira@München.Example',
    normalized: 'mira@xn--mnchen-3ya.example',
  });
});

test.each([
  ['zoë@example.org', 'ZOE\u0308@EXAMPLE.ORG', 'same'],
  ['mira@münchen.example', 'mira@XN--MNCHEN-3YA.example', 'same'],
  ['mira@ｍail。example', 'mira@mail.example', 'same'],
  ['mira@GROẞ.example', 'mira@groß.example', 'same'],
  ['mira@groß.example', 'mira@gross.example', 'different'],
  ['groß@example.org', 'gross@example.org', 'different'],
  ['m²@example.org', 'm2@example.org', 'different'],
  ['mira.k@example.org', 'mirak@example.org', 'different'],
  ['mira+news@example.org', 'mira@example.org', 'different'],
  ['mira.k@hotmail.com', 'mirak@hotmail.com', 'different'],
  ['mira-news@yahoo.com', 'mira@yahoo.com', 'different'],
  ['mira+news@live.example', 'mira@live.example', 'different'],
  ['+a@gmail.com', '+b@gmail.com', 'different'],
  ['Mi.Ra+x+y@googlemail.com', 'mira@gmail.com', 'similar'],
  ['m.ira@gmail.com', 'mir.a+x@ｇmail.com', 'similar'],
  ['mira@\u0435xample.org', 'mira@example.org', 'similar'],
  ['mira@xn--xample-2of.org', 'mira@example.org', 'similar'],
  ['Iris@EXAMPLE.org', 'lris@example.org', 'similar'],
  ['mira@exampIe.org', 'mira@example.org', 'similar'],
])('%s and %s are %s', (a, b, expected) => {
  expect(relation(a, b)).toBe(expected);
});

test.each(['outlook.com', 'hotmail.com', 'live.com', 'icloud.com', 'fastmail.com', 'proton.me'])(
  'a tag at %s is an alias of the plain address',
  (domain) => {
    expect(relation(`mira+news@${domain}`, `mira@${domain}`)).toBe('similar');
  },
);

test.each([
  [/one email address/, ['mira', '@example.org', 'mira@', 'a@example.org,b@example.org']],
  [/invisible/, ['mi ra@example.org', 'a\r\nb@example.org', 'a\u2060@example.org', 'a@exam\u00adple.org']],
  [/before the @/, ['"a"@example.org', '.a@example.org', 'a..b@example.org', 'a(b)@example.org']],
  [/before the @/, ['a,b@example.org', 'a<\u0338b@example.org', 'a\u037eb@example.org']],
  [/before the @/, ['=?utf-8?Q?a=40b?=@example.org']],
  [/after the @/, ['a@localhost', 'a@example.org.', 'a@example.org。', 'a@example..org', 'a@a_b.org']],
  [/after the @/, ['a@[192.0.2.1]', 'a@192.0.2.1', 'a@192.0.2.0x1', 'a@example.org?x', 'a@a>\u0338.org']],
  [/after the @/, ['a@example-.org', 'a@xn--a.org', `a@${'b'.repeat(64)}.org`]],
])('refuses with %s: %j', (message, inputs) => {
  for (const input of inputs) expect(refusal(input)).toMatch(message);
});

test('counts its limits in bytes', () => {
  const domain = (last) => `${'b'.repeat(63)}.${'c'.repeat(63)}.${'d'.repeat(last)}`;
  expect(key(`${'ü'.repeat(32)}@${domain(61)}`).normalized).toHaveLength(222);
  expect(refusal(`${'ü'.repeat(32)}@${domain(62)}`)).toMatch(/254 bytes/);
  expect(refusal(`${'ü'.repeat(32)}a@example.org`)).toMatch(/64 bytes/);
});

test.each([
  'Mira@GROẞ.example',
  'Mira@groß.example',
  'Mira@ｍail。example',
  'Mira@\u{1ccd6}.example',
  'Mira@\u{2f868}.example',
])('mail for %s goes to the domain of its key', async (typed) => {
  const { value, normalized } = key(typed);
  const { envelope } = await nodemailer.createTransport({ jsonTransport: true }).sendMail({ to: value });
  expect(envelope.to).toEqual([normalized.replace('mira', 'Mira')]);
});
