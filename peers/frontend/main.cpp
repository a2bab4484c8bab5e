// skerry-frontend: speaks memcached's protocols to clients.

#include <malloc.h>

#include "peers/common/security/login_policy.hpp"
#include "peers/frontend/frontend.hpp"
#include "peers/frontend/handover/predecessor.hpp"
#include "peers/frontend/manifest.hpp"
#include "xseg/log.hpp"
#include "xseg/run.hpp"

namespace frontend {
namespace {

class Program : public xseg::Program {
 public:
  explicit Program(const xseg::Config& config) : settings_(config) {}

  void check(const xseg::PortSettings& port) override {
    if (port.next.empty()) throw xseg::Error("the frontend holds no items. Give it a --next.");
    settings_.set_listeners(listeners_);
    AccountFiles& accounts = settings_.accounts;
    if (!accounts.rights_file.empty() && !port.only_checks && !port.takes_over) {
      accounts.saved_rights = SavedRights::load(
          xseg::Directory::open(settings_.config.text("segment")), port.name, accounts.rights_file);
    }
    shared_ = std::make_unique<SharedState>(settings_, listeners_, port.threads);
    settings_.secret_files.close_all();
  }

  void use_privileges(const xseg::PortSettings& port) override {
    if (!port.takes_over) listeners_.bind_ports();
  }

  xseg::PortDescription open(xseg::Segment& segment, const xseg::PortSettings& port) override {
    // Large buffers get their own mappings, so freeing one gives its memory back to the system.
    ::mallopt(M_MMAP_THRESHOLD, 256 << 10);
    segment_ = &segment;
    warn_of_credentials();
    if (port.takes_over) inherit_from_predecessor(segment, port.name);
    return {.kind = "frontend",
            .traits = xseg::kNeedsNext | xseg::kServesClients |
                      (settings_.authenticates_clients() ? xseg::kNeedsLogin : 0U),
            .counters = {kCounters.begin(), kCounters.end()},
            .largest_value = settings_.codec.largest_value,
            .request_timeout = settings_.request_timeout,
            .reads_directly = true};
  }

  void acquire() override {
    const std::optional<std::string> bridge = security::port_with_open_links(*segment_);
    if (bridge && settings_.authenticates_clients()) {
      throw xseg::Error(
          "clients would need a login, but the bridge " + xseg::quoted(*bridge) +
          " gives every item to any local user. Start it with --secret-file, or else --insecure.");
    }
    listeners_.listen();
  }

  void publish(const xseg::Binding& binding) override {
    shared_->credentials.accounts().publish_to(binding);
  }

  std::unique_ptr<xseg::Peer> make_peer(unsigned thread) override {
    return std::make_unique<Frontend>(*shared_, thread);
  }

  // The two reloads are independent, so that a bad certificate cannot keep a revoked password
  // valid.
  void reload() override {
    std::vector<std::string> errors = shared_->credentials.accounts().reload();
    try {
      shared_->credentials.reload_tls();
    } catch (const xseg::Error& error) {
      errors.emplace_back(error.what());
    }
    for (const std::string& error : errors)
      xseg::log(xseg::Level::kWarning, "not reloaded: " + error);
    warn_of_credentials();
    // A new -v replaces what the command `verbosity` has set, for a successor too.
    if (shared_->runtime_settings.changes().contains(RuntimeSettings::kVerbosity))
      shared_->runtime_settings.set(RuntimeSettings::kVerbosity, xseg::verbosity());
  }

 private:
  void warn_of_credentials() const {
    for (const std::string& warning : shared_->credentials.warnings())
      xseg::log(xseg::Level::kWarning, warning);
  }

  // Takes the listening sockets and the runtime settings of the frontend that has the port now.
  void inherit_from_predecessor(const xseg::Segment& segment, const std::string& port) {
    auto inherited = handover::ask_predecessor(segment, port);
    if (inherited) {
      shared_->runtime_settings.merge(inherited->changes);
      listeners_.bind_ports(inherited->listeners);
    } else if (!settings_.listen_entries.empty()) {
      throw xseg::Error(
          "the peer that has the port did not pass on its listening sockets: it is stalled, or of "
          "another version. Stop it first, or give this one a --listen-fd.");
    }
  }

  Settings settings_;
  net::ListenerSet listeners_{settings_.config, settings_.listen_entries};
  const xseg::Segment* segment_ = nullptr;
  std::unique_ptr<SharedState> shared_;
};

}  // namespace
}  // namespace frontend

int main(int argc, char** argv) {
  return xseg::run<frontend::Program>(frontend::manifest(), argc, argv);
}
