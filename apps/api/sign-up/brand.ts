import { readFileSync } from 'node:fs';
import { extname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Response } from 'express';
import type { SignUp } from '../../../libs/config/sign-up.ts';
import { Fault, systemCause } from '../../../libs/telemetry/fault.ts';

const PARTS = {
  logo: { directive: 'img-src', endings: ['.svg', '.png', '.jpg', '.jpeg', '.webp', '.avif', '.gif'] },
  stylesheet: { directive: 'style-src', endings: ['.css'] },
};
type Part = keyof typeof PARTS;

/**
 * The product's logo and stylesheet. Dibs serves a local file itself. For a URL, it adds exactly that URL to the
 * content security policy.
 */
export class Brand {
  /** As the page refers to them. */
  readonly links: Partial<Record<Part, string>> = {};
  readonly files = new Map<string, Buffer>();
  private readonly sources = new Map<string, string>();

  constructor(brand: SignUp['brand'] = {}) {
    for (const part of ['logo', 'stylesheet'] as const) {
      const given = brand[part];
      if (given)
        this.links[part] = /^https?:/i.test(given) ? this.allow(part, given) : this.load(part, given);
    }
  }

  widenPolicy(response: Response): void {
    const directives = response.get('Content-Security-Policy')?.split(';') ?? [];
    const widened = directives.map((one) =>
      `${one} ${this.sources.get(one.split(' ')[0] ?? '') ?? ''}`.trim(),
    );
    response.set('Content-Security-Policy', widened.join(';'));
  }

  private allow(part: Part, given: string): string {
    const url = URL.parse(given);
    if (!url || !/^[\w.-]+$/.test(url.hostname)) throw new Fault(`signUp.brand.${part} is not a valid URL.`);
    // These two signs would end a source in the policy.
    this.sources.set(PARTS[part].directive, url.origin + url.pathname.replace(/[;,]/g, encodeURIComponent));
    return url.href;
  }

  private load(part: Part, given: string): string {
    const path = given.startsWith('file:') ? fileURLToPath(given) : resolve(given);
    const [ending, { endings }] = [extname(path).toLowerCase(), PARTS[part]];
    if (!endings.includes(ending)) throw new Fault(`signUp.brand.${part} must end in ${endings.join(', ')}.`);
    try {
      this.files.set(`brand${ending}`, readFileSync(path));
    } catch (error) {
      throw new Fault(`signUp.brand.${part}: ${path} cannot be read (${systemCause(error)}).`);
    }
    return `sign-up/brand${ending}`;
  }
}
