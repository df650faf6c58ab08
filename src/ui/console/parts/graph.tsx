import type { JSX } from "preact";
import { toJob } from "../place.js";
import type { Graph } from "../types.js";
import { Scroller } from "./basics.js";

const [WIDTH, HEIGHT, ACROSS, DOWN, MARGIN] = [176, 50, 226, 64, 4];
const LONGEST_NAME = 20;

/** Each job stands one column after the last of its parents. */
function columnsOf({ jobs, edges }: Graph): string[][] {
  const depths = new Map<string, number>();
  const depthOf = (id: string): number => {
    if (!depths.has(id))
      depths.set(
        id,
        Math.max(0, ...edges.filter(({ child }) => child === id).map(({ parent }) => depthOf(parent) + 1)),
      );
    return depths.get(id)!;
  };
  const columns: string[][] = [];
  for (const { id } of jobs.toSorted((a, b) => a.id.localeCompare(b.id, "en", { numeric: true })))
    columns[depthOf(id)] = [...(columns[depthOf(id)] ?? []), id];
  return columns;
}

export function WorkflowGraph({ graph, current }: { graph: Graph; current: string }): JSX.Element {
  const columns = columnsOf(graph);
  const rows = Math.max(...columns.map((column) => column.length));
  const points = new Map(
    columns.flatMap((column, across) =>
      column.map((id, down) => [
        id,
        { x: MARGIN + across * ACROSS, y: MARGIN + (down + (rows - column.length) / 2) * DOWN },
      ]),
    ),
  );
  const curve = ({ parent, child }: Graph["edges"][number]): string => {
    const [from, to] = [points.get(parent)!, points.get(child)!];
    const [x, y, endX, endY] = [from.x + WIDTH, from.y + HEIGHT / 2, to.x - 2, to.y + HEIGHT / 2];
    return `M${x} ${y}C${x + 26} ${y} ${endX - 30} ${endY} ${endX} ${endY}m-6-4 6 4-6 4`;
  };
  return (
    <Scroller label="Graph of the workflow">
      <svg
        class="graph"
        width={(columns.length - 1) * ACROSS + WIDTH + 2 * MARGIN}
        height={(rows - 1) * DOWN + HEIGHT + 2 * MARGIN}
      >
        <title>Each arrow leads to a job that waits for another</title>
        {graph.edges.map((edge) => (
          <path key={`${edge.parent} ${edge.child}`} d={curve(edge)} />
        ))}
        {graph.jobs.map(({ id, queue = "deleted", state }) => {
          const { x, y } = points.get(id)!;
          const parents = graph.edges.filter(({ child }) => child === id).map(({ parent }) => parent);
          const label = `Job ${id} of ${queue}, ${state}${parents.length > 0 ? `, after ${parents.join(", ")}` : ""}`;
          const name = [...queue];
          return (
            <a key={id} href={toJob(id)} class={state} aria-current={id === current ? "true" : undefined}>
              <title>{label}</title>
              <rect x={x} y={y} width={WIDTH} height={HEIGHT} rx={8} />
              <circle cx={x + 15} cy={y + 17} r={4.5} />
              <text x={x + 27} y={y + 21} class="name">
                {name.length > LONGEST_NAME ? `${name.slice(0, LONGEST_NAME - 1).join("")}…` : queue}
              </text>
              <text x={x + 27} y={y + 39}>
                {state} · {id.length > 10 ? `…${id.slice(-9)}` : id}
              </text>
            </a>
          );
        })}
      </svg>
    </Scroller>
  );
}
