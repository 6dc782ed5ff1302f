import type { ComponentChildren, JSX } from 'preact';
import type { Polled } from './api.js';

export function Panel({
  title,
  tools,
  children,
}: {
  title: string;
  tools?: ComponentChildren;
  children: ComponentChildren;
}): JSX.Element {
  return (
    <section class="panel" aria-label={title}>
      <header>
        <h2>{title}</h2>
        {tools}
      </header>
      {children}
    </section>
  );
}

export function Stat({ label, value, note }: { label: string; value: string; note: string }): JSX.Element {
  return (
    <div class="stat">
      <span>{label}</span>
      <strong>{value}</strong>
      <small>{note}</small>
    </div>
  );
}

export function Badge({ state }: { state: string }): JSX.Element {
  return <span class={`badge ${state}`}>{state}</span>;
}

export function Empty({ text, command }: { text: string; command?: string }): JSX.Element {
  return (
    <div class="empty">
      <p>{text}</p>
      {command && <code>{command}</code>}
    </div>
  );
}

/** What stands in for data that has not come. */
export function Pending({ of }: { of: Polled<unknown> }): JSX.Element {
  return of.refusal ? (
    <p class="notice bad" role="alert">
      <Prose text={of.refusal.message} />
    </p>
  ) : (
    <p class="empty">Loading…</p>
  );
}

export function Choice<T extends string | number>(props: {
  label: string;
  options: readonly (readonly [T, string])[];
  value: T;
  onChange(value: T): void;
}): JSX.Element {
  return (
    <div class="choice" role="group" aria-label={props.label}>
      {props.options.map(([value, text]) => (
        <button key={value} aria-pressed={value === props.value} onClick={() => props.onChange(value)}>
          {text}
        </button>
      ))}
    </div>
  );
}

/** Columns from `wide` on are hidden on a phone. */
export function Table({
  head,
  rows,
  wide,
}: {
  head: string[];
  rows: { key: string | number; cells: ComponentChildren[] }[];
  wide: number;
}): JSX.Element {
  const kind = (index: number): string | undefined => (index >= wide ? 'wide' : undefined);
  return (
    <div class="scroll">
      <table>
        <thead>
          <tr>
            {head.map((text, index) => (
              <th key={text} scope="col" class={kind(index)}>
                {text}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map(({ key, cells }) => (
            <tr key={key}>
              {cells.map((cell, index) => (
                <td key={index} class={kind(index)}>
                  {cell}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

export function Facts({ facts }: { facts: [string, ComponentChildren][] }): JSX.Element {
  return (
    <dl>
      {facts
        .filter(([, value]) => value !== null && value !== '')
        .map(([name, value]) => (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ))}
    </dl>
  );
}

export function formatDate(time: string | null | undefined): string | null {
  return time ? new Date(time).toLocaleString(undefined, { dateStyle: 'medium', timeStyle: 'medium' }) : null;
}

export function profileLink(workload: string, gpuModel: string): string {
  return `#/profiles/${encodeURIComponent(workload)}/${encodeURIComponent(gpuModel)}`;
}

/** The daemon's messages put commands between backticks. */
export function Prose({ text }: { text: string }): JSX.Element {
  return (
    <>{text.split('`').map((part, index) => (index % 2 === 1 ? <code key={index}>{part}</code> : part))}</>
  );
}
