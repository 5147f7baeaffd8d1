import { Fragment, type ComponentChild } from 'preact';
import { element, focusOn, refresh, screen } from '../frame/screen.tsx';
import type { Listing } from '../frame/session.ts';
import { Press } from './forms.tsx';
import { Empty } from './text.tsx';

export async function all<Item>(listing: Listing<Item>): Promise<Item[]> {
  const items: Item[] = [];
  for await (const item of listing) items.push(item);
  return items;
}

interface Paging<Item> {
  class: string;
  keyOf: (item: Item) => string;
  /** An item's content, which may take its time. */
  show: (item: Item) => ComponentChild | Promise<ComponentChild>;
  ifEmpty: string;
}

/** A view's one long list. A refresh reads again as many pages as were on show. */
export async function paged<Item>(listing: Listing<Item>, { keyOf, show, ...paging }: Paging<Item>) {
  let page = await listing.page();
  const { items } = page;
  for (let read = 1; read < screen.pages && page.next !== null; read++) {
    page = await listing.page(page.next);
    items.push(...page.items);
  }
  if (items.length === 0) return <Empty>{paging.ifEmpty}</Empty>;

  async function showMore() {
    screen.pages++;
    await refresh();
    const firstNew = element('main').querySelectorAll<HTMLElement>('.paged > li')[items.length];
    if (firstNew) focusOn(firstNew);
  }
  const rows = await Promise.all(items.map(async (item) => <li key={keyOf(item)}>{await show(item)}</li>));
  return (
    <Fragment key="paged">
      <ul class={`paged ${paging.class}`}>{rows}</ul>
      {page.next !== null && <Press label="Show more" run={showMore} />}
    </Fragment>
  );
}
