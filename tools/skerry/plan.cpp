#include "tools/skerry/plan.hpp"

#include <fcntl.h>

#include <fmt/format.h>

#include "tools/skerry/config/peer_manifests.hpp"
#include "xseg/settings/peer_flags.hpp"

namespace skerry {

PeerPlan::PeerPlan(const std::string& kind)
    : port(kind),
      program(Executable::beside_skerry("skerry-" + kind)),
      config(xseg::with_peer_flags(peer_manifests().at(kind))) {}

ChildCommand PeerPlan::command(const std::string& extra_flag) const {
  ChildCommand command{program, config.flags(), inherited};
  command.arguments.push_back("--port=" + port);
  if (!extra_flag.empty()) command.arguments.push_back(extra_flag);
  return command;
}

PeerPlan PeerPlan::reloaded(const Settings& settings) const {
  PeerPlan plan = *this;
  plan.config.copy_from(settings, [&](const xseg::Setting& setting) {
    // Such a setting was off at the start too, and a recipe may have given the peer its own value.
    if (setting.restarts_to_toggle && !settings.has(setting.as_in_skerry().name)) return false;
    return setting.reload == xseg::Reload::kValue || setting.reload == xseg::Reload::kFile;
  });
  if (derive_flags) derive_flags(settings, plan.config);
  return plan;
}

PeerPlan& Plan::add(const std::string& kind, const std::string& next,
                    std::optional<std::vector<net::ListenEntry>> client_entries) {
  PeerPlan& peer = peers.emplace_back(kind);
  xseg::Config& config = peer.config;
  config.copy_from(settings);
  config.set("segment", segment);
  config.set("supervised");
  if (!next.empty()) config.set("next", next);
  if (config.manifest().find("supervisor") != nullptr)
    config.set("supervisor", std::to_string(::getpid()));
  if (client_entries) {
    peer.listeners = &sockets.sets.emplace_front(config, std::move(*client_entries));
  } else if (const xseg::Setting* const socket = config.manifest().socket_setting()) {
    peer.listeners = &sockets.sets.emplace_back(config, socket->as_in_skerry().flag());
  }
  return peer;
}

void Plan::open_secret_files() {
  for (PeerPlan& peer : peers) {
    for (const xseg::Setting* setting : peer.config.manifest().settings()) {
      if (setting->type.kind != xseg::ValueType::Kind::kSecretFile) continue;
      const std::string path = peer.config.text(setting->name);
      xseg::Fd fd(::open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NOCTTY));
      if (!fd) continue;  // If it is needed, the peer says why it cannot be read.
      peer.config.set("opened", fmt::format("{}={}", fd.get(), path));
      peer.inherited.push_back(fd.get());
      secret_files.push_back(std::move(fd));
    }
  }
}

void Plan::pass_on_sockets() {
  for (PeerPlan& peer : peers) {
    if (peer.listeners == nullptr) continue;
    peer.config.erase(peer.config.manifest().socket_setting()->name);
    peer.listeners->for_each([&](const net::ListenerSet::Listener& listener) {
      peer.config.set("listen-fd", net::ListenerSet::inherited_text(listener));
      peer.inherited.push_back(listener.fd.get());
    });
  }
}

}  // namespace skerry
