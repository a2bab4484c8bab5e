// Finds the ports that matter to clients, by the counters that they have.

// Returns the ports that take clients, and all that their requests pass.
export function reachedPorts({ ports }) {
  const reached = new Set(ports.filter((port) => "connections" in port.counters));  // Other hosts count as clients.
  for (const port of reached) ports.filter((next) => next.name === port.next).forEach((next) => reached.add(next));
  return [...reached];
}

// Returns the first of those ports that has a counter, if there is one.
export const portWith = (status, counter) => reachedPorts(status).find((port) => counter in port.counters);

// Returns a port's counters. While it has no peer they are unknown, and not zero.
export const countersOf = (port) => (["dead", "starting"].includes(port.state) ? {} : port.counters);
