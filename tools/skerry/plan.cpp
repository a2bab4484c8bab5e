#include "tools/skerry/plan.hpp"

#include <fmt/format.h>

#include "xseg/binding.hpp"

namespace skerry {
namespace {

template <typename Value>
std::string flag(std::string_view name, const Value& value) {
  return fmt::format("--{}={}", name, value);
}

PeerPlan plan_peer(const std::string& kind, const Options& options) {
  PeerPlan peer{kind,
                Executable("skerry-" + kind),
                {flag("segment", options.name), flag("port", kind),
                 flag("threads", options.threads), flag("max-item-size", options.largest_value)}};
  for (int i = 0; i < options.verbosity; ++i) peer.arguments.emplace_back("-v");
  return peer;
}

}  // namespace

Plan::Plan(const Options& options, const std::vector<net::Listener>& listeners)
    : segment(options.name),
      transport_bytes(
          xseg::transport_bytes_for(options.threads, options.largest_value, options.threads)) {
  PeerPlan cached = plan_peer("cached", options);
  cached.arguments.push_back(flag("memory-limit", options.memory_mib));
  files.push_back({items::file_of(cached.port), options.memory_mib << 20});

  PeerPlan frontend = plan_peer("frontend", options);
  frontend.arguments.push_back(flag("next", cached.port));
  frontend.arguments.push_back(flag("conn-limit", options.max_connections));
  for (const net::Listener& listener : listeners) {
    frontend.arguments.push_back(flag("listen-fd", listener.fd()));
    frontend.inherited.push_back(listener.fd());
  }
  peers.push_back(std::move(cached));
  peers.push_back(std::move(frontend));
}

size_t Plan::memory_bytes() const {
  size_t bytes = transport_bytes;
  for (const FilePlan& file : files) bytes += file.bytes;
  return bytes;
}

}  // namespace skerry
