import type { Settings } from '../config/settings.ts';
import type { Operation } from '../store/operations.ts';

/** Opens the operation's run in the Web UI. */
export function linkToRun(
  { TEMPORAL_UI_URL: ui, TEMPORAL_NAMESPACE: namespace }: Settings,
  { workflowId, runId }: Pick<Operation, 'workflowId' | 'runId'>,
): string | null {
  if (!ui || !workflowId) return null;
  const path = ['namespaces', namespace, 'workflows', workflowId, ...(runId ? [runId, 'history'] : [])];
  return `${ui.replace(/\/+$/, '')}/${path.map(encodeURIComponent).join('/')}`;
}
