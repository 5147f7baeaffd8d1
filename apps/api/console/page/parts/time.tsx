const SECONDS_IN = { year: 31_536_000, day: 86_400, hour: 3600, minute: 60, second: 1 };

const DATE = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'short' });

/** In the largest unit that there are two of. */
export function duration(seconds: number): string {
  const [unit, size] = Object.entries(SECONDS_IN).find(([, one]) => seconds >= 2 * one) ?? ['second', 1];
  const format = new Intl.NumberFormat('en', { style: 'unit', unit, unitDisplay: 'long' });
  return format.format(Math.round(seconds / size));
}

export const date = (iso: string) => (
  <time dateTime={iso} title={iso}>
    {DATE.format(new Date(iso))}
  </time>
);

/** The date, and how far off it is. */
export function moment(iso: string) {
  const seconds = (Date.parse(iso) - Date.now()) / 1000;
  return (
    <>
      {date(iso)}{' '}
      <span class="muted">({seconds > 0 ? `in ${duration(seconds)}` : `${duration(-seconds)} ago`})</span>
    </>
  );
}
