import {
  catalogueOf,
  languageOf,
  PLACEHOLDER,
  SHIPPED,
  type Catalogue,
  type Languages,
  type TextId,
} from './catalogue.ts';

export type Values = Partial<Record<string, string | number>>;

const RIGHT_TO_LEFT = ['Adlm', 'Arab', 'Hebr', 'Mand', 'Nkoo', 'Rohg', 'Samr', 'Syrc', 'Thaa'];

/** A span is told in the largest unit of which it has two: "90 minutes", but "3 hours". */
const UNIT_SECONDS = { day: 86_400, hour: 3600, minute: 60, second: 1 };

/** The product's words in one language. */
export class Texts {
  readonly locale: string;
  readonly brand?: string;
  private readonly catalogue: Catalogue;

  /** Takes the configured language that is nearest to the one wanted. Without `locales`, any that Dibs ships. */
  constructor(signUp: Languages & { brand?: { name?: string } } = {}, wanted?: string) {
    const offered = signUp.locales ?? Object.keys(SHIPPED);
    const nearest = (tag: string) =>
      offered.find((one) => one.toLowerCase() === tag.toLowerCase()) ??
      offered.find((one) => one === languageOf(tag)) ??
      offered.find((one) => languageOf(one) === languageOf(tag));
    this.locale = (wanted ? nearest(wanted) : undefined) ?? offered[0] ?? 'en';
    this.brand = signUp.brand?.name;
    this.catalogue = catalogueOf(signUp, this.locale);
  }

  get direction(): 'ltr' | 'rtl' {
    return RIGHT_TO_LEFT.includes(new Intl.Locale(this.locale).maximize().script ?? '') ? 'rtl' : 'ltr';
  }

  /** A placeholder that is given no value stays, for the page to fill in. */
  say(id: TextId, values?: Values): string {
    return this.find(id, values) ?? id;
  }

  /** For the ids that a configuration may or may not have. */
  find(id: string, values: Values = {}): string | undefined {
    const text = this.catalogue[id];
    const form =
      typeof text === 'object'
        ? (text[new Intl.PluralRules(this.locale).select(Number(values.count))] ?? text.other)
        : text;
    const all: Values = { brand: this.brand, ...values };
    return form?.replace(PLACEHOLDER, (placeholder, name: string) => String(all[name] ?? placeholder));
  }

  /** A key type with no text of its own is labelled by its name: `displayName` is "Display name". */
  label(keyType: string): string {
    const words = keyType.replace(/[_-]+|(?<=[a-z])(?=[A-Z])/g, ' ').toLowerCase();
    return this.find(`field.${keyType}`) ?? words.charAt(0).toUpperCase() + words.slice(1);
  }

  /** A wait is rounded up, so that whoever waits that long does not come too early. */
  duration(seconds: number, round = Math.ceil): string {
    const [unit, size] = Object.entries(UNIT_SECONDS).find(([, one]) => seconds >= 2 * one) ?? ['second', 1];
    const format = new Intl.NumberFormat(this.locale, { style: 'unit', unit, unitDisplay: 'long' });
    return format.format(Math.max(1, round(seconds / size)));
  }

  list(items: string[]): string {
    return new Intl.ListFormat(this.locale).format(items);
  }
}
