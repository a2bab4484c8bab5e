// skerry-ring: shows and changes a ring, as `skerry ring`.
//
// It is a program of its own so that `skerry`, which runs as long as its server, need not load
// etcd's client and the libraries behind it.

#include <csignal>

#include "peers/common/ring/list_json.hpp"
#include "peers/common/ring_store/flags.hpp"
#include "tools/ring/orders.hpp"
#include "tools/skerry/ring/local_secret.hpp"
#include "tools/skerry/ring/survey.hpp"

namespace skerry::ring_tool {
namespace {

class Invocation {
 public:
  void add_flags(CLI::App& app) {
    xseg::set_description(
        app, "Shows and changes a ring. To ask its nodes, it needs what secures their links.");
    CLI::App& status =
        add_command(app, "status", "Show the nodes, and whether every range has both copies",
                    [this](const Ring& ring) { show_status(ring, as_json_); });
    xseg::add_switch(status, "--json", as_json_, "Print JSON");
    files_.add_flag(add_command(app, "list",
                                "Print the ring's list as JSON, or nothing if there is none",
                                [](const Ring& ring) {
                                  if (const auto list = ring.store->load())
                                    std::puts(json_of(*list, true).c_str());
                                }));
    add_id(add_command(app, "split",
                       "Give the upper half of a node's range to a spare, or a provisioned node",
                       [this](const Ring& ring) { split(ring, id()); }));
    add_id(add_command(app, "leave", "Have a node hand its range over, and stop",
                       [this](const Ring& ring) { leave(ring, id()); }));
    CLI::App& removal = add_command(
        app, "remove", "Give up a dead node whose backup is lost too", [this](const Ring& ring) {
          if (!is_forced_) {
            throw xseg::UsageError(
                "a node that is removed while it still serves can give old values. Make sure that "
                "it is dead, and add --force.");
          }
          remove(ring, id());
        });
    add_id(removal);
    xseg::add_switch(removal, "--force", is_forced_, "The node is known to be dead");
  }

  int act() const {
    if (!order_) throw xseg::UsageError("say what to do: status, list, split, leave or remove");
    std::signal(SIGPIPE, SIG_IGN);
    const ring::StoreSettings settings = store_.settings(files_);
    const xseg::Fd secret =
        security_.flags().empty() ? open_local_secret(settings.place) : xseg::Fd();
    order_({settings.place,
            ring::Store::open(settings),
            {"synapsed", Executable::beside_skerry("skerry-synapsed"), security_.flags()},
            secret});
    return EXIT_SUCCESS;
  }

 private:
  using Order = std::function<void(const Ring&)>;

  CLI::App& add_command(CLI::App& app, const std::string& word, const std::string& help,
                        Order order) {
    CLI::App& command = xseg::add_command(app, word, help);
    xseg::after_reading(command, [this, order = std::move(order)] { order_ = order; });
    store_.add_to(command);
    xseg::add_text(command, "--secret-file", security_.secret_file,
                   "The secret that the nodes have")
        .takes("FILE");
    xseg::add_text(command, "--ring-cert", security_.cert,
                   "Or a certificate chain that they accept")
        .takes("FILE");
    xseg::add_text(command, "--ring-key", security_.key, "Its key, if that is in another file")
        .takes("FILE");
    xseg::add_text(command, "--ring-ca-cert", security_.ca_cert,
                   "The authorities that they are judged by")
        .takes("FILE");
    xseg::add_switch(command, "--insecure", security_.is_insecure,
                     "Ask nodes beyond loopback with neither");
    return command;
  }

  void add_id(CLI::App& command) {
    xseg::add_text(command, "ID", id_, "The node, such as 2 or 2.5").required();
  }

  ring::Id id() const {
    if (const std::optional<ring::Id> id = ring::Id::parse(id_)) return *id;
    throw xseg::UsageError(xseg::quoted(id_) + " is no node's id. Those are such as 2 or 2.5.");
  }

  ring::StoreFlags store_;
  security::SecretFiles files_;
  LinkSecurity security_;
  std::string id_;
  bool as_json_ = false;
  bool is_forced_ = false;
  Order order_;
};

}  // namespace
}  // namespace skerry::ring_tool

int main(int argc, char** argv) {
  skerry::ring_tool::Invocation invocation;
  return xseg::run_command_line(
      "skerry ring", argc, argv, [&](CLI::App& app) { invocation.add_flags(app); },
      [&] { return invocation.act(); });
}
