#include "xseg/settings/peer_flags.hpp"

#include <algorithm>

#include "xseg/limits.hpp"

namespace xseg {

// clang-format off
Manifest with_peer_flags(Manifest manifest) {
  using namespace types;
  // Only `skerry` has -o. A peer takes memcached's options as long flags.
  for (Group& group : manifest.groups) {
    std::erase_if(group.settings, [](const Setting& setting) { return setting.only_in_skerry; });
    for (Setting& setting : group.settings) {
      setting.form = Setting::Form::kFlag;
      setting.name = setting.dashed_name();
    }
  }
  std::vector<Setting>& flags = manifest.flags;
  if (manifest.has_one_thread) {
    flags.emplace_back("-t --threads", text("1"), "", "This peer always has one thread.");
  }
  manifest.add({"Memory and threads", {}, {
    {"-t --threads", number(1, limits::kThreads), "(half the cores, 1 to 8; for a peer by hand, 1)",
     "The threads of each peer that can have several.", {.reload = Reload::kRestart, .is_local = true}},
    {"--cpus", text("CPUS"), "(any)", "CPUs, such as 0-3,8, that each peer's threads take in turn, "
     "one each. So the nth threads of all peers share a CPU.", {.is_local = true}},
    {"--numa", choice({"auto", "interleave", "off"}), "auto", "auto keeps each thread on one "
     "node, and spreads the items over those nodes. interleave spreads them over all nodes, and "
     "off leaves both to the kernel.", {.reload = Reload::kRestart}},
    {"-k --lock-memory", kSwitch, "",
     "Nothing is swapped out. It needs `ulimit -l unlimited` or the capability CAP_IPC_LOCK.",
     {.reload = Reload::kRestart}}}});
  manifest.add({"The process", {}, {
    {"-v --verbose", {Kind::kCount, "", 0, 100}, "",
     "Logs starts and refused clients; -vv logs each connection.", {.reload = Reload::kInPlace}}}});

  flags.insert(flags.end(), {
    {"--segment", text("NAME"), kRequired, "The segment to join."},
    {"--port", text("NAME"), "(the peer's kind)", "The port to serve."},
    {"--next", text("PORT"), "", "The port to pass requests on to."},
    user_setting(),
    {"--log-level", choice({"warning", "info", "debug"}), "warning", "What to log."},
    {"--take-over", kSwitch, "", "Replaces the peer that has the port."},
    {"--check", kSwitch, "", "Checks the settings, and exits."},
    {"--supervised", kSwitch, "", "For skerry: it will restart this peer."}});
  const auto is_secret = [](const Setting* setting) { return setting->type.kind == Kind::kSecretFile; };
  if (std::ranges::any_of(manifest.settings(), is_secret)) flags.push_back(opened_files_setting());
  if (manifest.socket_setting() != nullptr) {
    flags.emplace_back("--listen-fd", repeated("FD"), "", "An inherited socket that is bound already.");
  }
  return manifest;
}
// clang-format on

Setting user_setting() {
  return {"-u --user", types::text("NAME"), "", "The user to become, when started as root."};
}

Setting opened_files_setting() {
  return {"--opened", types::repeated("FD=PATH"), "", "For skerry: a secret file that is open."};
}

Setting supervisor_setting() {
  return {"--supervisor", types::number(1, INT32_MAX), "", "For skerry: its process id."};
}

}  // namespace xseg
