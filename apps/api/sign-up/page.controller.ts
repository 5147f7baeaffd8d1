import { Controller, Get, Param, Res } from '@nestjs/common';
import { ApiExcludeController } from '@nestjs/swagger';
import type { Response } from 'express';
import type { KeyType } from '../../../libs/config/key-type.ts';
import { en } from '../../../libs/config/texts/en.ts';
import type { Texts } from '../../../libs/config/texts/texts.ts';
import { Services } from '../../../libs/operations/services.ts';
import { WebPage } from '../http/web-page.ts';
import { Brand } from './brand.ts';
import { formOf } from './form.ts';
import { textsFor } from './language.ts';

const VERBATIM = 'autocapitalize="none" autocorrect="off" spellcheck="false"';
const INPUTS: Partial<Record<KeyType['kind'], string>> = {
  // Not type="email": browsers then rewrite international domains, and the mail goes to the address as typed.
  email: `dir="ltr" inputmode="email" autocomplete="email" ${VERBATIM}`,
  username: `dir="auto" autocomplete="username" ${VERBATIM}`,
  domain: `dir="ltr" inputmode="url" ${VERBATIM}`,
  phone: 'dir="ltr" type="tel" autocomplete="tel"',
};

/** A key type's name is letters, digits, hyphens and underscores, so it needs no escaping. */
const field = ({ name, kind, public: isPublic }: KeyType) => `
  <div class="field">
    <label for="key-${name}">{{field.${name}}}</label>
    <input id="key-${name}" name="keys.${name}" required aria-describedby="note-${name}"
      data-kind="${kind}" ${isPublic ? 'data-public' : ''} ${INPUTS[kind] ?? 'dir="auto"'} />
    <p id="note-${name}" class="note" aria-live="polite"></p>
    <div class="suggestions" role="group" aria-label="{{details.suggestions}}" hidden></div>
  </div>`;

const PASSWORD_FIELD = `
  <div class="field">
    <label for="password">{{code.password}}</label>
    <div class="with-button">
      <input id="password" name="secrets.password" type="password" required autocomplete="new-password"
        aria-describedby="password-note" ${VERBATIM} />
      <button id="reveal" type="button" class="link" aria-controls="password">{{code.showPassword}}</button>
    </div>
    <p id="password-note" class="note" aria-live="polite"></p>
  </div>`;

/** The texts that the page's script may need. */
const FOR_SCRIPT = Object.keys(en).filter((id) =>
  /^(page|details|code|failed)\.|^(error\.ended|error\.unavailable|key\.tooLong)$/.test(id),
);

const escapeHtml = (text: string) => text.replace(/[&<>"']/g, (sign) => `&#${sign.charCodeAt(0)};`);

@Controller('sign-up')
@ApiExcludeController()
export class SignUpPageController {
  private readonly webPage: WebPage;
  private readonly brand: Brand;

  constructor(private readonly services: Services) {
    const { password, redirect, brand } = services.config.signUp ?? {};
    this.brand = new Brand(brand);
    this.webPage = new WebPage(new URL('page/page.html', import.meta.url), {
      stylesheet: brand?.stylesheet ? '<link rel="stylesheet" href="{{stylesheet}}" />' : '',
      logo: brand?.name && !brand.logo ? '' : '<img src="{{logo}}" alt="" height="40" />',
      fields: formOf(services.config).map(field).join(''),
      password: password ? PASSWORD_FIELD : '',
      onward: redirect ? '<a id="onward" class="primary" href="{{redirect}}">{{done.onward}}</a>' : '',
    });
  }

  @Get()
  page(@Res() response: Response): void {
    this.brand.widenPolicy(response);
    const texts = textsFor(this.services.config, response.req);
    this.webPage.send(response, (html) => this.fill(html, texts));
  }

  @Get(':file')
  asset(@Param('file') file: string, @Res() response: Response): void {
    const bytes = this.brand.files.get(file);
    if (bytes) response.type(file).send(bytes);
    else this.webPage.sendAsset(response, file);
  }

  /** Each `{{name}}` gives way to a setting, or to the text with that id. Whatever the product wrote stays text. */
  private fill(html: string, texts: Texts): string {
    const settings: Partial<Record<string, string>> = {
      locale: texts.locale,
      direction: texts.direction,
      brand: texts.brand,
      logo: 'sign-up/icon.svg',
      ...this.brand.links,
      redirect: this.services.config.signUp?.redirect,
      texts: JSON.stringify(Object.fromEntries(FOR_SCRIPT.map((id) => [id, texts.find(id)]))),
    };
    const textOf = (id: string) =>
      id.startsWith('field.') ? texts.label(id.slice('field.'.length)) : texts.find(id);
    return html.replace(/\{\{([\w.-]+)\}\}/g, (_, name: string) =>
      escapeHtml(settings[name] ?? textOf(name) ?? ''),
    );
  }
}
