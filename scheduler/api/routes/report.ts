import { reportSchema } from '../../../shared/protocol/report.js';
import { saveUsage } from '../../daemon/tick.js';
import { buildReport } from '../../store/report.js';
import { route, type Route } from '../route.js';

export const REPORT_ROUTE: Route = route(
  {
    method: 'GET',
    path: '/v1/report',
    summary: 'Report energy, saving and deadlines met',
    response: reportSchema,
  },
  ({ daemon }) => {
    saveUsage(daemon);
    return buildReport(daemon.store);
  },
);
