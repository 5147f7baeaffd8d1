// The small pieces that every view is made of.
import { Fragment, toChildArray, type ComponentChild, type ComponentChildren } from 'preact';
import type { Query } from '../frame/screen.tsx';
import type { KeyValue } from '../frame/session.ts';

export type Tone = 'good' | 'warn' | 'bad' | 'plain';

interface Parent {
  children: ComponentChildren;
}

export function address(view: string, query: Query = {}): string {
  const given = Object.entries(query).flatMap(([name, value]) => (value ? [[name, value]] : []));
  return `#/${view}?${new URLSearchParams(given).toString()}`;
}

/** A composite key is written as JSON. */
export const spell = (value: KeyValue) => (typeof value === 'string' ? value : JSON.stringify(value));

/** Isolated, so that a right-to-left value cannot reorder the words around it. */
export const stored = (value: KeyValue) => <bdi class="stored">{spell(value)}</bdi>;

export const accountLink = (id: string) => <a href={address('account', { id })}>{stored(id)}</a>;

export const runLink = (url?: string | null) =>
  url && (
    <a href={url} target="_blank" rel="noreferrer">
      Open in Temporal
    </a>
  );

export const badge = (tone: Tone, text: string) => <span class={`badge ${tone}`}>{text}</span>;

export const count = (number: number, noun: string) =>
  `${number.toLocaleString('en')} ${noun}${number === 1 ? '' : 's'}`;

export const inWords = (names: string[]) => new Intl.ListFormat('en-GB').format(names);

export const Empty = ({ children }: Parent) => <p class="empty">{children}</p>;

export const Actions = ({ children }: Parent) => <div class="actions">{children}</div>;

/** The title of a page or a card, with whatever belongs beside it. */
export const Heading = ({ children }: Parent) => <div class="heading">{children}</div>;

/** A description list, without the terms that have nothing to say. */
export function Facts({ of }: { of: Record<string, ComponentChild> }) {
  const rows = Object.entries(of).filter(([, value]) => toChildArray(value).some((part) => part !== ''));
  if (rows.length === 0) return null;
  return (
    <dl>
      {rows.map(([term, value]) => (
        <Fragment key={term}>
          <dt>{term}</dt>
          <dd>{value}</dd>
        </Fragment>
      ))}
    </dl>
  );
}
