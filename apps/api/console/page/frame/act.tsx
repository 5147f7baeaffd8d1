// How the console changes anything: ask, send, say how it went, and show the page afresh.
import { render, type ComponentChild } from 'preact';
import { Form, Lines } from '../parts/forms.tsx';
import { explain, isUnfinished, Mishap, STALE } from './problems.ts';
import { element, refresh } from './screen.tsx';

/** Only good news goes away by itself. */
const NOTICE_MS = 8000;
let noticeTimer: number | undefined;

/** What came of an action. A warning says that it was done only in part, or not yet. */
export type Outcome = { good: ComponentChild } | { warn: ComponentChild } | { bad: ComponentChild };

export function notify(outcome?: Outcome): void {
  const [tone, text] = Object.entries<ComponentChild>(outcome ?? {})[0] ?? [];
  clearTimeout(noticeTimer);
  if (tone === 'good') noticeTimer = setTimeout(notify, NOTICE_MS);
  const notice = (
    <div class={tone}>
      <div>{text}</div>
      {tone !== 'good' && <button onClick={() => notify()}>Dismiss</button>}
    </div>
  );
  render(tone && notice, element('#notice'));
}

const failure = (error: unknown): Outcome =>
  isUnfinished(error) ? { warn: explain(error) } : { bad: <Lines text={explain(error)} /> };

/** For what needs no question, because it does no harm or is easily undone. */
export async function atOnce(run: () => Promise<Outcome>): Promise<void> {
  notify(await run().catch(failure));
  await refresh();
}

export interface Question {
  /** Names what the action is about. */
  title: ComponentChild;
  consequence: ComponentChild;
  /** The text of the button that asks, and of the one that goes ahead unless `proceed` is given. */
  label: string;
  proceed?: string;
  danger?: boolean;
  fields?: ComponentChild;
  /** For a route that takes no version: reads again, and says whether all is still as the page showed it. */
  still?: () => Promise<boolean>;
  /** Does the action. If it throws, the dialog stays open. It may return another question. */
  run: (answers: FormData) => Promise<Outcome | Question | undefined>;
}

/** The dialog stands outside the view, so it goes on asking about what was on show when it opened. */
export function ask({
  title,
  consequence,
  label,
  proceed = label,
  danger,
  fields,
  still,
  run,
}: Question): void {
  const dialog = document.body.appendChild(document.createElement('dialog'));
  let outcome: Outcome | undefined;

  function conclude() {
    if (!outcome) return;
    notify(outcome);
    void refresh();
  }

  async function submit(answers: FormData) {
    outcome = undefined;
    let next: Question | undefined;
    try {
      if (still && !(await still())) throw new Mishap(STALE);
      const result = await run(answers);
      if (result && 'run' in result) next = result;
      else outcome = result;
    } catch (error) {
      outcome = failure(error);
      if (dialog.open && !isUnfinished(error)) throw error;
    }
    // The person may have left with Escape, and must be told all the same.
    if (!dialog.isConnected) conclude();
    else {
      dialog.close();
      if (next) ask(next);
    }
  }

  dialog.setAttribute('aria-labelledby', 'question');
  dialog.setAttribute('aria-describedby', 'consequence');
  dialog.onclose = () => {
    dialog.remove();
    conclude();
  };
  render(
    <>
      <h2 id="question">{title}</h2>
      <p id="consequence">{consequence}</p>
      <Form submit={submit}>
        {fields}
        <div class="actions">
          <button type="button" class="back" onClick={() => dialog.close()}>
            Go back
          </button>
          <button class={danger ? 'primary danger' : 'primary'}>{proceed}</button>
        </div>
      </Form>
    </>,
    dialog,
  );
  notify();
  dialog.showModal();
  // Focus an empty field or the Back button, so that a second press of Enter cannot confirm the action.
  dialog.querySelector<HTMLElement>('input:not([type=radio]):invalid, .back')?.focus({ preventScroll: true });
  dialog.scrollTop = 0;
}

/** A button that asks first. `name` is what a screen reader hears, where many buttons have one text. */
export const Ask = ({ name, ...question }: Question & { name?: string }) => (
  <button class={question.danger ? 'danger' : undefined} aria-label={name} onClick={() => ask(question)}>
    {question.label}
  </button>
);

/** The second half of a double click, or a held Enter, would land on whatever the first half put there. */
export function ignoreDoublePresses(): void {
  function ignore(event: Event) {
    event.preventDefault();
    event.stopPropagation();
  }
  const isButton = ({ target }: Event) => target instanceof Element && target.closest('button') !== null;
  addEventListener('click', (event) => event.detail > 1 && isButton(event) && ignore(event), true);
  addEventListener('keydown', (event) => event.repeat && event.key === 'Enter' && ignore(event), true);
}
