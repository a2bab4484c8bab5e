#include "xseg/routes.hpp"

namespace xseg {

// Sequential consistency throughout: a reader that saw a write to a half also sees the epoch that
// retired it, and tries again.
PortId next_of(const RouteTable& routes, PortId port) {
  for (;;) {
    const Epoch epoch = routes.epoch;
    const PortId next = routes.next[raw(epoch) % 2][raw(port)];
    if (routes.epoch == epoch) return raw(next) < limits::kPorts ? next : PortId::kNone;
  }
}

void set_next(RouteTable& routes, PortId port, PortId next) {
  for (PortId hop = next; hop != PortId::kNone; hop = next_of(routes, hop)) {
    if (hop == port) throw Error("that route would lead back to its own port");
  }
  Epoch epoch = routes.epoch;
  const auto& current = routes.next[raw(epoch) % 2];
  auto& proposed = routes.next[(raw(epoch) + 1) % 2];
  for (size_t i = 0; i < limits::kPorts; ++i) proposed[i] = current[i].load();
  proposed[raw(port)] = next;
  if (!routes.epoch.compare_exchange_strong(epoch, Epoch{raw(epoch) + 1})) {
    throw Error("the routes changed without the administration lock");
  }
}

}  // namespace xseg
