import { check, note, typeOf, watch } from './fields.ts';
import { follow, followSoon, isBeingConfirmed, startFollowing } from './follow.ts';
import { keyFor, write, type Body } from './requests.ts';
import {
  signUpId,
  earlierIds,
  keep,
  readProgress,
  rememberSignUp,
  startOver,
  tab,
  withdrawOwn,
  type Typed,
} from './sign-ups.ts';
import {
  byId,
  code,
  confirmation,
  details,
  email,
  failed,
  inputs,
  isBusy,
  isSaying,
  onward,
  password,
  setAlert,
  setBusy,
  setStatus,
  show,
  showCodeStep,
  showDone,
  showFailure,
  showRefusal,
} from './steps.ts';
import { say, sayAround } from './texts.ts';

/** About the time that a mail takes to arrive. */
const RESEND_PAUSE_MS = 15_000;

const eachKey = <Value>(valueOf: (input: HTMLInputElement) => Value) =>
  Object.fromEntries(inputs.map((input) => [typeOf(input), valueOf(input)]));
const typed = () => eachKey((input) => input.value);

function hasBlanks(form: HTMLElement) {
  const blanks = [...form.querySelectorAll('input')].filter((input) => !input.value.trim());
  if (blanks.length === 0) return false;
  showRefusal(form, { errors: blanks.map(({ name }) => ({ field: name, message: say('page.blank') })) });
  return true;
}

async function whileBusy<Result>(form: HTMLElement, work: () => Promise<Result>) {
  setBusy(form, true);
  return work().finally(() => setBusy(form, false));
}

/** True if a mail is on its way. Anything else has been shown. */
async function askForMail(form: HTMLElement, keys: Typed = {}) {
  const onWait = () => setStatus(form, say('page.slow'));
  const { status, body } = await whileBusy(form, () =>
    write('sign-ups', { keys, earlier: earlierIds() }, onWait),
  );
  if (status === 201 && body.id) {
    rememberSignUp(body.id, keys);
    return true;
  }
  const own = body.errors?.find(({ signUp }) => signUp)?.signUp;
  const progress = own && (await readProgress(own)).status;
  if (own && ['confirmed', 'confirming', 'failing'].includes(progress ?? '')) {
    keep({}, `#${own}`);
    await route();
    return false;
  }
  showRefusal(form, body);
  if (body.errors?.some((error) => error.code === 'taken')) setStatus(form, say('details.maybeYours'));
  return false;
}

async function signUp() {
  if (hasBlanks(details)) return;
  if (await askForMail(details, typed())) await route();
  // A refusal brings no suggestions.
  else if (!details.hidden)
    inputs.filter((input) => 'public' in input.dataset).forEach((input) => void check(input));
}

async function sendAgain() {
  const isDelayed = isSaying(confirmation, 'code.mailDelayed');
  if (byId('resend').ariaDisabled === 'true' || !(await askForMail(confirmation, tab().keys))) return;
  keep({ resentAt: Date.now() });
  setStatus(confirmation, say(isDelayed ? 'code.mailDelayed' : 'code.resent'));
  code.focus();
  countDown();
  followSoon();
}

function countDown() {
  const seconds = Math.ceil(((tab().resentAt ?? 0) + RESEND_PAUSE_MS - Date.now()) / 1000);
  const time = seconds.toLocaleString(document.documentElement.lang, {
    style: 'unit',
    unit: 'second',
    unitDisplay: 'long',
  });
  byId('resend').ariaDisabled = String(seconds > 0);
  byId('pause').replaceChildren(...(seconds > 0 ? sayAround('code.resendIn', time) : []));
  if (seconds > 0) setTimeout(countDown, 1000);
}

async function confirmCode() {
  if (hasBlanks(confirmation)) return;
  const asked = { code: code.value, secrets: password ? { password: password.value } : undefined };
  const onWait = ({ failing }: Body) => {
    if (failing) showFailure({ isUndone: false });
    else setStatus(confirmation, say('code.settingUp'));
  };
  const id = signUpId() ?? '';
  const path = `sign-ups/${id}/confirm`;
  keep({
    unanswered: { id, code: asked.code, key: keyFor(path, asked) },
    isSecondPassword: isBeingConfirmed(),
  });
  const { status, body } = await whileBusy(confirmation, () => write(path, asked, onWait));
  keep({ unanswered: undefined });
  if (status !== 201) {
    showUnconfirmed(status, body);
    return;
  }
  showDone({
    keys: eachKey((input) => body.keys?.[typeOf(input)]?.value),
    isFirstPassword: body.secretsUnused,
  });
  // Somebody whose password was not used must read that first.
  if (onward && !body.secretsUnused) location.replace(onward.href);
}

function showUnconfirmed(status: number, refusal: Body) {
  const { errors = [] } = refusal;
  const isRefused = refusal.code === 'provision_refused';
  if (status === 424 || (isRefused && errors.length === 0)) {
    showFailure({ isUndone: true });
    return;
  }
  if (isRefused && !errors.some(({ field }) => field.startsWith('secrets.'))) {
    // The refusal has ended the sign-up, so the person goes back to the field. Their other sign-ups would still hold
    // the name.
    void withdrawOwn();
    startOver({ typed: typed() });
    show(details, email);
    showRefusal(details, refusal);
    return;
  }
  show(confirmation, code);
  showRefusal(confirmation, refusal);
}

/** Withdraws the sign-ups first, or they would go on holding the name. */
async function startAgain() {
  const refusal = await whileBusy(confirmation, withdrawOwn);
  if (refusal?.status === 409) return follow();
  if (refusal && failed.hidden) {
    showRefusal(confirmation, { detail: refusal.body.detail });
    return;
  }
  showDetails(typed());
}

function showDetails(values: Typed = {}) {
  startOver({ typed: values });
  for (const input of inputs) {
    input.value = values[typeOf(input)] ?? '';
    input.dispatchEvent(new Event('input'));
  }
  setAlert(details, '');
  setStatus(details, '');
  show(details, email);
}

async function route() {
  const { done } = tab();
  if (done) {
    showDone(done);
    return;
  }
  if (!signUpId()) {
    show(details, email);
    return;
  }
  showCodeStep();
  countDown();
  await startFollowing();
}

function on(form: HTMLElement, target: HTMLElement, type: string, action: () => Promise<void>) {
  target.addEventListener(type, (event) => {
    event.preventDefault();
    if (!isBusy(form)) void action();
  });
}

function revealPassword(input: HTMLInputElement) {
  const isHidden = input.type === 'password';
  input.type = isHidden ? 'text' : 'password';
  byId('reveal').textContent = say(isHidden ? 'code.hidePassword' : 'code.showPassword');
}

for (const input of inputs) {
  input.value = tab().typed?.[typeOf(input)] ?? input.value;
  watch(input);
}
details.addEventListener('input', () => keep({ typed: typed() }));
details.addEventListener('submit', () => keep({ typed: typed() }));
confirmation.addEventListener('input', ({ target }) => {
  note(target as HTMLInputElement);
  if (target === code) keep({ code: code.value });
});
on(details, details, 'submit', signUp);
on(confirmation, confirmation, 'submit', confirmCode);
on(confirmation, byId('resend'), 'click', sendAgain);
on(confirmation, byId('again'), 'click', startAgain);
on(confirmation, byId('retry'), 'click', startAgain);
byId('another').addEventListener('click', () => showDetails());
if (password) byId('reveal').addEventListener('click', revealPassword.bind(null, password));
document.addEventListener('visibilitychange', () => void follow());
addEventListener('hashchange', () => void route());
void route();
