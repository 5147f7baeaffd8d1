import { attemptId, readProgress, tab } from './attempts.ts';
import { code, confirmation, isBusy, setAlert, setStatus, show, showDone, showFailure } from './steps.ts';
import { find, say } from './texts.ts';

/** How often to ask whether the sign-up has gone on elsewhere, and how often while it is under way. */
const FOLLOW_MS = 10_000;
const FOLLOW_CLOSELY_MS = 3000;

let followTimer: number | undefined;
let wasUnderWay = false;

function followIn(ms: number) {
  clearTimeout(followTimer);
  followTimer = setTimeout(() => void follow(), ms);
}

/** Shows what has become of the sign-up: another tab or device may have confirmed it, or this tab before a reload. */
export async function follow() {
  const id = attemptId();
  // A tab that was only opened by the link asks nothing until somebody types.
  const isFollowed = () =>
    id === attemptId() && history.state !== null && !tab().done && !isBusy(confirmation);
  const { status, mailDelayed } = id && isFollowed() && !document.hidden ? await readProgress(id) : {};
  const isUnderWay = status === 'confirming' || status === 'failing';
  followIn(isUnderWay ? FOLLOW_CLOSELY_MS : FOLLOW_MS);
  if (!status || !isFollowed()) return;

  if (status === 'confirmed') showDone({ keys: tab().keys, isFirstPassword: true });
  else if (status === 'failing' || status === 'failed') showFailure({ isUndone: status === 'failed' });
  else {
    show(confirmation, code);
    if (status === 'confirming') setStatus(confirmation, say('code.settingUp'));
    else if (mailDelayed) setStatus(confirmation, say('code.mailDelayed'));
    else if (find(confirmation, '.waiting').textContent !== say('code.resent')) setStatus(confirmation, '');
    if (status === 'ended') setAlert(confirmation, say('error.ended'));
    // Its password was refused, and the reason went to the page that sent it.
    if (status === 'waiting' && wasUnderWay) setAlert(confirmation, say('code.notFinished'));
  }
  wasUnderWay = isUnderWay;
}

export const followSoon = () => followIn(FOLLOW_CLOSELY_MS);

export function startFollowing() {
  wasUnderWay = false;
  return follow();
}
