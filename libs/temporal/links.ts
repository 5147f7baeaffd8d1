import type { Settings } from '../config/settings.ts';

interface Target {
  workflowId: string | null;
  runId?: string | null;
  lastError?: string | null;
  finishedAt?: Date | null;
}

/** Opens a run in the Web UI: at its last failure if it is stuck, and otherwise at its history. */
export function linkToRun(
  settings: Settings,
  { workflowId, runId, lastError, finishedAt }: Target,
): string | null {
  const { TEMPORAL_UI_URL: ui, TEMPORAL_NAMESPACE: namespace } = settings;
  if (!ui || !workflowId) return null;
  const tab = lastError && !finishedAt ? 'pending-activities' : 'history';
  const path = ['namespaces', namespace, 'workflows', workflowId, ...(runId ? [runId, tab] : [])];
  return `${ui.replace(/\/+$/, '')}/${path.map(encodeURIComponent).join('/')}`;
}
