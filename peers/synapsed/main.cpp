// skerry-synapsed: makes a port on another host look local.

#include <fmt/core.h>

#include "peers/common/net/listen_entries.hpp"
#include "peers/common/net/listener_set.hpp"
#include "peers/common/security/login_policy.hpp"
#include "peers/common/storage/settings.hpp"
#include "peers/synapsed/bridge.hpp"
#include "peers/synapsed/counters.hpp"
#include "peers/synapsed/manifest.hpp"
#include "xseg/log.hpp"
#include "xseg/os/host_name.hpp"
#include "xseg/run.hpp"

namespace synapsed {
namespace {

// The other host may run NBD, or a cache in front of a store, and those send values of up to this
// size.
constexpr size_t kLeastDefaultValue = storage::kBytesInFlight;

std::string default_name(const xseg::Segment& segment, const xseg::PortSettings& port) {
  return fmt::format("{}/{}/{}", xseg::host_name(), segment.directory().name(), port.name);
}

class Program : public xseg::Program {
 public:
  explicit Program(const xseg::Config& config) : settings_(config), listeners_(config) {}

  void check(const xseg::PortSettings& /*port*/) override {
    credentials_.load(settings_);
    settings_.files.close_all();
    for (const std::string& target : settings_.connect) {
      const auto [host, port] = settings_.parse_target(target);
      for (const net::Address& address : net::Address::resolve_host(host, port))
        settings_.check(address);
    }
  }

  void use_privileges(const xseg::PortSettings& /*port*/) override { listeners_.bind_ports(); }

  xseg::PortDescription open(xseg::Segment& segment, const xseg::PortSettings& port) override {
    segment_ = &segment;
    if (settings_.name.empty()) settings_.name = default_name(segment, port);
    if (settings_.largest_value == 0) {
      settings_.largest_value = std::clamp(xseg::largest_value_on(segment.control()),
                                           kLeastDefaultValue, xseg::limits::kValueBytes);
    }
    // The port sets no request timeout, because the bridge has to know when a request that it
    // submitted can no longer take effect.
    return {.kind = "synapsed",
            .lane_choice = xseg::LaneChoice::kByLink,
            .traits = xseg::kLeavesHost | xseg::kReports |
                      (conflicts_with_login() ? xseg::kConflictsWithLogin : 0U),
            .counters = {kCounters.begin(), kCounters.end()},
            .largest_value = InboundQueue::pool_bytes_for(settings_.largest_value),
            // Reserve what the next port does: its counterpart on another host sends requests of
            // that size.
            .reserved_bytes = xseg::reserved_bytes_of(segment.control(), port.next)};
  }

  void acquire() override {
    const std::optional<std::string> port = security::port_that_needs_login(*segment_);
    if (!port || !conflicts_with_login()) return;
    throw xseg::Error(fmt::format(
        "the clients of {} need a login, which any local user could get round by a plain link. "
        "Give both bridges --secret-file or certificates, or else --insecure.",
        xseg::quoted(*port)));
  }

  void publish(const xseg::Binding& binding) override {
    shared_.emplace(binding, settings_, credentials_);
  }

  std::unique_ptr<xseg::Peer> make_peer(unsigned thread) override {
    std::vector<int> sockets = thread == 0 ? listeners_.fds() : std::vector<int>();
    for (const int socket : sockets) {
      settings_.tune(socket);  // Accepted sockets inherit the options.
      xseg::checked(::listen(socket, net::kDefaultBacklog), "listen for links");
    }
    return std::make_unique<Bridge>(*shared_, thread, std::move(sockets));
  }

  void reload() override {
    try {
      credentials_.load(settings_);
      xseg::log(xseg::Level::kInfo, "read the credentials again");
    } catch (const xseg::Error& error) {
      xseg::log(xseg::Level::kWarning, fmt::format("the old credentials stay: {}", error.what()));
    }
  }

 private:
  // Whether plain links would bypass a login. --insecure says that the operator accepts this.
  bool conflicts_with_login() const { return !settings_.uses_tls() && !settings_.is_insecure; }

  Settings settings_;
  const xseg::Segment* segment_ = nullptr;
  Credentials credentials_;
  net::ListenerSet listeners_;
  std::optional<Bridge::Shared> shared_;
};

}  // namespace
}  // namespace synapsed

int main(int argc, char** argv) {
  return xseg::run<synapsed::Program>(synapsed::manifest(), argc, argv);
}
