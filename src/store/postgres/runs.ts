import { AWAITING } from "../layout.js";
import { firstDead, WAITS } from "./keys.js";
import type { Names } from "./names.js";
import { INDEX_ORDER_PLANS } from "./routine.js";

/** Puts behind each job the line of its key, up to the first job that is dead, locked, not free, or another tenant's. */
export function runsRoutine(names: Names): string {
  return `
create or replace function ${names.qualified("with_followers")}(_now bigint, _queue text, _heads tid[], _per_key integer,
  _max integer)
returns tid[] ${INDEX_ORDER_PLANS} as $$
declare
  _rows tid[] := '{}';
  _head tid;
  _key text;
  _tenant text;
  _dead bigint;
  _next record;
begin
  foreach _head in array _heads loop
    exit when cardinality(_rows) = _max;
    _rows := array_append(_rows, _head);
    select order_key, tenant into _key, _tenant from ${names.job} where ctid = _head;
    continue when _key is null;
    _dead := (${firstDead(names, "_queue", "_key")});
    for _next in select ctid, id, run_at, tenant, position from ${names.job} where queue = _queue and order_key = _key and ${WAITS} > false
      order by ${WAITS}, id limit least(_per_key - 1, _max - cardinality(_rows))
    loop
      exit when _next.id > _dead or _next.run_at > _now or _next.tenant is distinct from _tenant
        or _next.position = ${AWAITING};
      perform from ${names.job} where ctid = _next.ctid for update skip locked;
      exit when not found;
      _rows := array_append(_rows, _next.ctid);
    end loop;
  end loop;
  return _rows;
end $$;`;
}
