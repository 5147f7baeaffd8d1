// Shows the page's four steps: the details, the code, a failure, and the end.
import { keep, tab } from './attempts.js';
import { note, showErrors, typeOf } from './fields.js';
import { element, isolated, say, sayAround } from './texts.js';

export const byId = (id) => document.getElementById(id);

const STEPS = ['details', 'confirm', 'failed', 'done'].map(byId);
export const [details, confirmation, failed, done] = STEPS;
export const inputs = [...details.querySelectorAll('input')];
export const email = inputs.find((input) => input.dataset.kind === 'email');
export const code = byId('code');
// Each is there only if the configuration asks for it.
export const [password, onward] = ['password', 'onward'].map(byId);

export function show(step, focused = step.querySelector('h1')) {
  const isNew = step.hidden;
  for (const each of STEPS) each.hidden = each !== step;
  document.title = [step.querySelector('h1').textContent, byId('brand').textContent]
    .filter(Boolean)
    .join(' · ');
  if (isNew) focused.focus();
}

/** A screen reader would read a text again each time that it is set. */
function announce(region, text) {
  if (region.textContent !== text) region.textContent = text;
}
export const setAlert = (form, text) => announce(form.querySelector('.alert'), text);
export const setStatus = (step, text) => announce(step.querySelector('[role=status]'), text);

export const isBusy = (form) => form.classList.contains('busy');

/** Not `disabled`, which would drop the keyboard's focus. */
export function setBusy(form, busy) {
  form.classList.toggle('busy', busy);
  for (const input of form.querySelectorAll('input')) input.readOnly = busy;
  for (const button of form.querySelectorAll('.primary, #again')) button.ariaDisabled = String(busy);
  setStatus(form, '');
  if (busy) setAlert(form, '');
}

/** Puts each error beside its field, and whatever has no field here above the button. */
export function showRefusal(form, { errors = [], detail = say('page.noAnswer') }) {
  const fields = [...form.querySelectorAll('input')];
  fields.filter((input) => showErrors(input, errors))[0]?.focus();
  const rest = errors
    .filter(({ field }) => !fields.some(({ name }) => name === field))
    .map(({ field, message }) => {
      const label = inputs.find(({ name }) => name === field)?.labels[0].textContent;
      return label ? `${label}: ${message}` : message;
    });
  setAlert(form, errors.length > 0 ? rest.join(' ') : detail);
}

export function showCodeStep() {
  const address = tab().keys?.[typeOf(email)].trim();
  const recipient = Object.assign(element('strong', isolated(address)), { id: 'recipient' });
  byId('sent').replaceChildren(...sayAround(address ? 'code.lead' : 'code.leadWithoutAddress', recipient));
  byId('no-mail').hidden = !address;
  for (const input of confirmation.querySelectorAll('input')) {
    input.value = input === code ? (tab().code ?? '') : '';
    note(input);
  }
  setAlert(confirmation, '');
  setStatus(confirmation, '');
  show(confirmation, code);
}

/** Until it has been undone, a failed sign-up blocks its own details. */
export function showFailure({ isUndone }) {
  byId('retry').hidden = !isUndone;
  show(failed);
  setStatus(failed, say(isUndone ? 'failed.ready' : 'failed.wait'));
}

/** `keys` are missing if the account was made elsewhere, with details that this tab never saw. */
export function showDone({ keys, isFirstPassword }) {
  keep({ done: { keys, isFirstPassword }, code: undefined });
  const rows = (keys ? inputs : []).flatMap((input) => [
    element('dt', input.labels[0].textContent),
    element('dd', isolated(keys[typeOf(input)])),
  ]);
  done.querySelector('dl').replaceChildren(...rows);
  byId('first-password').hidden = !(password && isFirstPassword);
  if (password) password.value = '';
  show(done);
}
