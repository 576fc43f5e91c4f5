import { memo, type ReactNode } from "react";

export interface Column<Item> {
  head: string;
  cell(item: Item): ReactNode;
  /** Numbers align right, prose wraps, and actions have no visible heading. */
  kind?: "number" | "prose" | "actions";
  /** The narrowest screen that shows it. */
  from?: "tablet" | "desktop";
}

interface TableProps<Item> {
  label: string;
  /** While this and a row's item stay the same objects, the row is not rendered again. */
  columns: readonly Column<Item>[];
  items: readonly Item[];
  keyOf(item: Item): string;
}

export function Table<Item>({ label, columns, items, keyOf }: TableProps<Item>): ReactNode {
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: a table that overflows must scroll by keyboard.
    <div className="table-frame" tabIndex={0}>
      <table aria-label={label}>
        <thead>
          <tr>
            {columns.map(({ head, kind, from }) => (
              <th key={head} scope="col" data-kind={kind} data-from={from}>
                {kind === "actions" ? <span className="unseen">{head}</span> : head}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {items.map((item) => (
            <Row key={keyOf(item)} item={item} columns={columns} />
          ))}
        </tbody>
      </table>
    </div>
  );
}

function Cells<Item>({ item, columns }: { item: Item; columns: readonly Column<Item>[] }): ReactNode {
  return (
    <tr>
      {columns.map(({ head, cell, kind, from }) => (
        <td key={head} data-kind={kind} data-from={from}>
          {cell(item)}
        </td>
      ))}
    </tr>
  );
}

const Row = memo(Cells) as typeof Cells;

export function byId({ id }: { id: string }): string {
  return id;
}

export function byName({ name }: { name: string }): string {
  return name;
}
