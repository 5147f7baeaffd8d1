import { readdirSync, readFileSync } from 'node:fs';
import { basename } from 'node:path';
import type { Response } from 'express';
import { reject } from './problem.ts';

/** The icon and the colours, which every page has among its own files. */
const SHARED = new URL('web-page/', import.meta.url);

const read = (file: URL) => readFileSync(file, 'utf8');

const assetsIn = (folder: URL) =>
  readdirSync(folder)
    .filter((file) => /\.(js|css|svg)$/.test(file))
    .map((file) => [file, read(new URL(file, folder))] as const);

/** A page for browsers, and the files in its folder. */
export class WebPage {
  private readonly html: string;
  private readonly assets: Map<string, string>;

  /** Each comment `<!-- name -->` in the HTML gives way to the part of that name. */
  constructor(file: URL, parts: Record<string, string> = {}) {
    this.html = read(file).replace(/<!-- (\w+) -->/g, (_, name: string) => parts[name] ?? '');
    this.assets = new Map([SHARED, new URL('.', file)].flatMap(assetsIn));
  }

  /** `fill` puts in what differs between requests. */
  send(response: Response, fill = (html: string) => html): void {
    const { path } = response.req;
    // The page's addresses are relative, so that it works under a proxy's prefix. A trailing slash would shift them.
    if (path.endsWith('/')) response.redirect(`../${basename(path)}`);
    else response.type('html').send(fill(this.html));
  }

  sendAsset(response: Response, file: string): void {
    const text = this.assets.get(file) ?? reject(404, 'The page has no such file.');
    response.type(file).send(text);
  }
}
