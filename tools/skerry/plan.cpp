#include "tools/skerry/plan.hpp"

#include <fcntl.h>

#include <fmt/core.h>

#include "peers/common/items/settings.hpp"
#include "xseg/binding.hpp"

namespace skerry {
namespace {

PeerPlan plan_peer(const std::string& kind, Setting::Use use, const Settings& settings) {
  PeerPlan peer{kind, Executable::beside_skerry("skerry-" + kind), settings.flags_for(use)};
  peer.arguments.push_back("--segment=" + settings.text("name"));
  peer.arguments.push_back("--port=" + kind);
  peer.arguments.emplace_back("--supervised");
  return peer;
}

Warmth warmth_of(const Settings& settings) {
  if (settings.text("warm") == "try") return Warmth::kTry;
  if (settings.text("warm") == "false" && settings.has("memory-file")) {
    throw xseg::UsageError("-e asks for a warm start, and --warm=false for none. Leave out one.");
  }
  return settings.is_on("warm") || settings.has("memory-file") ? Warmth::kWarm : Warmth::kCold;
}

std::string sasl_file(const Settings& settings) {
  if (!settings.is_on("enable-sasl")) return {};
  const char* const path = std::getenv("MEMCACHED_SASL_PWDB");
  if (path != nullptr && *path != '\0') return path;
  throw xseg::UsageError(
      "-S needs MEMCACHED_SASL_PWDB to name a file of user:password lines. Set that variable.");
}

}  // namespace

Plan::Plan(const Settings& settings, const Sockets& sockets) : segment(settings.text("name")) {
  const auto threads = static_cast<unsigned>(settings.number("threads", 1));
  transport_bytes = xseg::transport_bytes_for(
      threads, settings.number("max-item-size", items::kDefaultLargestValue), threads);
  PeerPlan cached = plan_peer("cached", Setting::Use::kCached, settings);
  cached.flag_to_start_empty = "--start-empty";
  items = {items::file_of(cached.port),
           settings.number("memory-limit", items::kDefaultMemoryMib) << 20, warmth_of(settings),
           settings.text("memory-file")};
  if (!items.path.empty()) cached.time_to_stop = std::chrono::minutes(5);  // It waits for the disk.

  PeerPlan frontend = plan_peer("frontend", Setting::Use::kFrontend, settings);
  frontend.arguments.push_back("--next=" + cached.port);
  frontend.arguments.push_back(fmt::format("--supervisor={}", ::getpid()));
  for (const auto& [name, value] : sockets.shown())
    frontend.arguments.push_back(fmt::format("--shown={}={}", name, value));
  const std::string sasl = sasl_file(settings);
  if (!sasl.empty()) frontend.arguments.push_back("--sasl-file=" + sasl);
  for (const std::string& path : {sasl, settings.text("auth-file"), settings.text("ssl_chain_cert"),
                                  settings.text("ssl_key"), settings.text("ssl_ca_cert")}) {
    xseg::Fd fd(::open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NOCTTY));
    if (!fd) continue;  // If it is needed, the frontend says why it cannot be read.
    frontend.arguments.push_back(fmt::format("--opened={}={}", fd.get(), path));
    frontend.inherited.push_back(fd.get());
    secret_files.push_back(std::move(fd));
  }
  peers.push_back(std::move(cached));
  peers.push_back(std::move(frontend));
}

void Plan::pass_on(const Sockets& sockets) {
  PeerPlan& frontend = peers.back();
  for (const auto& [listener, is_tls] : sockets.bound()) {
    frontend.arguments.push_back(
        fmt::format("--{}listen-fd={}", is_tls ? "tls-" : "", listener.fd()));
    frontend.inherited.push_back(listener.fd());
  }
}

}  // namespace skerry
