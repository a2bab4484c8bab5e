#include "tools/skerry/import/command.hpp"

#include <fmt/format.h>

#include "peers/common/memcached/client/replies.hpp"
#include "peers/common/net/places.hpp"
#include "tools/skerry/import/copier.hpp"
#include "xseg/command_line.hpp"
#include "xseg/log.hpp"

namespace skerry::importer {
namespace {

constexpr int kSomeFailed = 2;

struct Side {
  std::string address;
  bool uses_tls = false;
  std::optional<std::string> login_file;
};

struct Flags {
  Side from;
  Side to;
  security::TlsSettings tls;
  std::chrono::microseconds timeout = std::chrono::seconds(30);
};

void add_side(CLI::App& app, const std::string& flag, const std::string& role, Side& side) {
  xseg::add_text(app, flag, side.address, "The " + role + ", or the path of its socket")
      .takes("HOST:PORT")
      .required();
  xseg::add_switch(app, flag + "-tls", side.uses_tls, "Reach the " + role + " over TLS");
  xseg::add_text(app, flag + "-login", side.login_file, "Holds user:password, for its -Y")
      .takes("FILE");
}

void add_import_flags(CLI::App& app, Flags& flags) {
  xseg::set_description(app,
                        "Copies the items of a live memcached or Skerry to another, with their "
                        "flags and expiry.\nAn item that the target has is never overwritten.");
  add_side(app, "--from", "source", flags.from);
  add_side(app, "--to", "target", flags.to);
  xseg::add_text(app, "--tls-ca", flags.tls.ca_cert,
                 "Authorities to trust, in place of the system's")
      .takes("FILE");
  xseg::add_text(app, "--tls-cert", flags.tls.chain_cert, "A certificate to present").takes("FILE");
  xseg::add_text(app, "--tls-key", flags.tls.key, "Its key, if that is in another file")
      .takes("FILE");
  xseg::add_duration(app, "--timeout", flags.timeout, std::chrono::hours(24),
                     "How long a server may be silent, or its crawler busy (default 30)");
  xseg::set_footer(
      app,
      "Exit status: 0 if it finished, 2 if it did but some items failed, 1 if it did not.\n"
      "If it is killed while it copies, flush the target before you run it again.");
}

void check_flags(const Flags& flags) {
  if (flags.timeout < std::chrono::milliseconds(1))
    throw xseg::UsageError("--timeout must be at least 1ms");
  if (!flags.tls.key.empty() && flags.tls.chain_cert.empty())
    throw xseg::UsageError("--tls-key needs --tls-cert");
  const bool has_tls_files = !flags.tls.ca_cert.empty() || !flags.tls.chain_cert.empty();
  if (has_tls_files && !flags.from.uses_tls && !flags.to.uses_tls) {
    throw xseg::UsageError("--tls-ca and --tls-cert need --from-tls or --to-tls");
  }
}

std::string login_in(const std::string& path) {
  std::string login = security::SecretFiles().read(path);
  login.resize(std::min(login.size(), login.find_first_of("\r\n")));
  const size_t colon = login.find(':');
  if (colon == std::string::npos)
    throw xseg::Error(xseg::quoted(path) + " does not start with user:password");
  login[colon] = ' ';
  return login;
}

Place place_of(const Side& side, std::string_view role, const security::TlsSettings& tls) {
  Place place;
  place.name = fmt::format("the {} {}", role, xseg::quoted(side.address));
  if (side.address.find('/') != std::string::npos) {
    place.addresses = {net::Address::of_path(side.address)};
    place.host = "localhost";
  } else {
    place.host = net::Address::split(side.address, net::kDefaultPort).first;
    if (place.host.empty()) throw xseg::UsageError(place.name + " names no host");
    place.addresses = net::Address::resolve(side.address, net::kDefaultPort);
  }
  if (side.uses_tls) place.tls = security::TlsContext::for_client(tls, {});
  if (side.login_file) place.login = login_in(*side.login_file);
  return place;
}

// A server may have several addresses, and in containers all servers may have one pid. But only one
// has the connection to the target among its own.
bool are_one(Server& source, Server& target) {
  if (source.remote_address().text() == target.remote_address().text()) return true;
  if (source.statistic("pid") != target.statistic("pid")) return false;
  const auto serves = [](Server& server, const Server& other) {
    const net::Address client = other.local_address();
    return !client.is_path() &&
           server.report("stats conns").find(":" + client.text() + "\r\n") != std::string::npos;
  };
  return serves(source, target) || serves(target, source);
}

KeyList list_keys(const Place& from, const Place& to, Progress& progress, Patience& patience) {
  Server source(from, patience);
  if (Server target(to, patience); are_one(source, target)) {
    throw xseg::UsageError("--from and --to are the same server");
  }
  if (memcached::client::stat_in(source.report("stats"), "skerry_scope") == "ring_node") {
    xseg::log(xseg::Level::kWarning,
              "the source is one node of a ring, and lists only the keys that it holds. Import "
              "from each of the ring's nodes.");
  }
  return {source, progress, patience};
}

// Returns how many items the target evicted meanwhile. It connects anew, since a server may close
// a connection that was idle while the keys were listed.
uint64_t copy_all(KeyList keys, const Place& from, const Place& to, Progress& progress,
                  Patience& patience) {
  progress.enter(Progress::Phase::kCopying);
  Server source(from, patience);
  Server target(to, patience);
  const auto evictions = [&] {
    return target.statistic("evictions") + target.statistic("backend_evictions");
  };
  const uint64_t before = evictions();
  for (Copier copier(source, target, progress); copier.copy_batch(keys);) patience.between_steps();
  return std::max(evictions(), before) - before;
}

int import_items(const Flags& flags) {
  check_flags(flags);
  const Place from = place_of(flags.from, "source", flags.tls);
  const Place to = place_of(flags.to, "target", flags.tls);
  Progress progress;
  Patience patience(progress, flags.timeout);
  const auto sum_up = [&](std::string more) {
    if (progress[Fate::kUnconfirmed] != 0) {
      more +=
          "the unconfirmed copies may be outdated, and another import would keep them. "
          "Flush the target before you run it again\n";
    }
    progress.erase();
    std::fputs((progress.summary() + more).c_str(), stdout);
    std::fflush(stdout);
  };
  try {
    const uint64_t evictions =
        copy_all(list_keys(from, to, progress, patience), from, to, progress, patience);
    sum_up(evictions == 0
               ? ""
               : fmt::format("the target evicted {} items meanwhile, so it may lack some\n",
                             evictions));
  } catch (const xseg::Error&) {
    if (progress.has_begun_copying()) {
      sum_up(progress[Fate::kUnconfirmed] == 0
                 ? "the import did not finish. It is safe to run it again\n"
                 : "the import did not finish\n");
    }
    throw;
  }
  return progress[Fate::kFailed] + progress[Fate::kUnconfirmed] == 0 ? EXIT_SUCCESS : kSomeFailed;
}

}  // namespace

int run(int argc, char** argv) {
  Flags flags;
  return xseg::run_command_line(
      "skerry import", argc, argv, [&](CLI::App& app) { add_import_flags(app, flags); },
      [&] { return import_items(flags); });
}

}  // namespace skerry::importer
