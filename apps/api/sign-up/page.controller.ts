import { Controller, Get, Param, Res } from '@nestjs/common';
import { ApiExcludeController } from '@nestjs/swagger';
import type { Response } from 'express';
import type { KeyType } from '../../../libs/config/key-type.ts';
import { Services } from '../../../libs/operations/services.ts';
import { WebPage } from '../http/web-page.ts';
import { formOf } from './form.ts';

const VERBATIM = 'autocapitalize="none" autocorrect="off" spellcheck="false"';
const INPUTS: Partial<Record<KeyType['kind'], string>> = {
  // Not type="email": browsers then rewrite international domains, and the mail goes to the address as typed.
  email: `inputmode="email" autocomplete="email" ${VERBATIM}`,
  username: `autocomplete="username" ${VERBATIM}`,
  phone: 'type="tel" autocomplete="tel"',
};

/** A key type's name is letters, digits, hyphens and underscores, so it needs no escaping. */
function field({ name, kind, public: isPublic }: KeyType): string {
  const words = name.replace(/[_-]+|(?<=[a-z])(?=[A-Z])/g, ' ').toLowerCase();
  return `
    <div class="field">
      <label for="key-${name}">${words.charAt(0).toUpperCase()}${words.slice(1)}</label>
      <input id="key-${name}" name="keys.${name}" required aria-describedby="note-${name}"
        data-kind="${kind}" ${isPublic ? 'data-public' : ''} ${INPUTS[kind] ?? ''} />
      <p id="note-${name}" class="note" aria-live="polite"></p>
      <div class="suggestions" role="group" aria-label="Suggestions" hidden></div>
    </div>`;
}

const PASSWORD_FIELD = `
  <div class="field">
    <label for="password">Choose a password</label>
    <input id="password" name="secrets.password" type="password" required autocomplete="new-password"
      aria-describedby="password-note" />
    <p id="password-note" class="note" aria-live="polite"></p>
  </div>`;

/** A parsed URL has its quotes and angle brackets encoded, except in its host. */
const onwardLink = (url: string) =>
  `<p><a id="onward" href="${new URL(url).href.replaceAll('&', '&amp;').replaceAll('"', '&quot;')}">Continue</a></p>`;

@Controller('sign-up')
@ApiExcludeController()
export class SignUpPageController {
  private readonly webPage: WebPage;

  constructor({ config }: Services) {
    const { password, redirect } = config.signUp ?? {};
    this.webPage = new WebPage(new URL('page/page.html', import.meta.url), {
      fields: formOf(config).map(field).join(''),
      password: password ? PASSWORD_FIELD : '',
      onward: redirect ? onwardLink(redirect) : '',
    });
  }

  @Get()
  page(@Res() response: Response): void {
    this.webPage.send(response);
  }

  @Get(':file')
  asset(@Param('file') file: string, @Res() response: Response): void {
    this.webPage.sendAsset(response, file);
  }
}
