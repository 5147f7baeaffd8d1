import type { ComponentChildren, InputHTMLAttributes } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { explain } from '../frame/problems.ts';

/** What is typed here is a key or an id, which no keyboard may improve. */
export const VERBATIM = { autocomplete: 'off', autocapitalize: 'none', spellcheck: false } as const;

type Input = { label: ComponentChildren } & Pick<
  InputHTMLAttributes,
  'name' | 'value' | 'defaultValue' | 'defaultChecked' | 'required' | 'maxLength' | 'pattern' | 'title'
>;

export const Field = ({ label, secret, start, ...input }: Input & { secret?: true; start?: boolean }) => (
  <label class="field">
    <span>{label}</span>
    <input
      {...VERBATIM}
      {...input}
      {...(secret ? { type: 'password' } : { type: 'text' })}
      data-start={start || undefined}
    />
  </label>
);

export const Choice = ({ label, radio, ...input }: Input & { radio?: boolean }) => (
  <label class="choice">
    {radio ? <input type="radio" {...input} /> : <input type="checkbox" {...input} />}
    <span>{label}</span>
  </label>
);

export const Reason = ({ required }: { required?: boolean }) => (
  <Field label="Reason, kept for good in the event" name="reason" required={required} maxLength={500} />
);

export const textsOf = (answers: FormData, name: string) =>
  answers.getAll(name).filter((answer) => typeof answer === 'string');

export const textOf = (answers: FormData, name: string) => textsOf(answers, name)[0] ?? '';

export const Lines = ({ text }: { text: string }) => (
  <>{text.split('\n').map((line) => line && <p>{line}</p>)}</>
);

/** Calls `submit` with the form's answers, one call at a time, and shows what it throws. */
export function Form(props: { submit: (answers: FormData) => unknown; children: ComponentChildren }) {
  const [error, setError] = useState('');
  const isBusy = useRef(false);
  const alert = useRef<HTMLDivElement>(null);
  useEffect(() => {
    if (error) alert.current?.scrollIntoView({ block: 'nearest' });
  }, [error]);

  async function submit(form: HTMLFormElement) {
    if (isBusy.current) return;
    form.classList.toggle('busy', (isBusy.current = true));
    setError('');
    try {
      await props.submit(new FormData(form));
    } catch (thrown) {
      setError(explain(thrown));
    }
    form.classList.toggle('busy', (isBusy.current = false));
  }

  return (
    <form
      onSubmit={(event) => {
        event.preventDefault();
        void submit(event.currentTarget);
      }}
    >
      {props.children}
      <div class="alert" role="alert" ref={alert}>
        <Lines text={error} />
      </div>
    </form>
  );
}

/** A button for what needs no question. It takes one press at a time. */
export const Press = ({ run, label, name }: { run: () => unknown; label: string; name?: string }) => (
  <Form submit={run}>
    <button aria-label={name}>{label}</button>
  </Form>
);
