#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <mutex>

#include "peers/common/acl/rights_table.hpp"
#include "peers/frontend/accounts/passwords.hpp"
#include "peers/frontend/accounts/sasldb.hpp"
#include "peers/frontend/accounts/saved_rights.hpp"

namespace frontend {

// Where the passwords and the rights are. At most one source of passwords is set.
struct AccountFiles {
  bool has_passwords() const { return !auth_file.empty() || is_sasl(); }
  bool is_sasl() const { return !sasl_file.empty() || uses_sasldb; }

  std::string auth_file{};
  std::string sasl_file{};
  bool uses_sasldb = false;
  std::string rights_file{};
  std::optional<SavedRights> saved_rights{};  // For a start at which `rights_file` is invalid.
};

struct Account {
  acl::Rights rights{};
  uint32_t number = 0;  // Of the rights, in the acl::RightsTable.
};

// Who may log in, and with what rights. Only the main thread may call `reload` and `publish_to`.
// Any thread may call the rest.
class Accounts {
 public:
  // Returns a whole file, or throws xseg::Error.
  using Read = std::function<std::string(const std::string& path)>;

  // Throws xseg::Error.
  Accounts(AccountFiles files, Read read);

  // Reads the passwords and the rights again, and returns what went wrong. If either is bad, its
  // old contents stay. While the rights are bad, a user who is new to a password file cannot log
  // in, since the entry that limits that user may be the bad one.
  std::vector<std::string> reload();
  // Lets other peers read the rights, now and after each reload. `binding` must outlive the last.
  void publish_to(const xseg::Binding& binding);

  // Returns the account of a login, or null if the user or the password is wrong.
  std::shared_ptr<const Account> log_in(const Identity& identity) const {
    return find(identity, &Sasldb::accepts);
  }
  // The same, for a login that was once accepted. With no file of rights, it stays accepted.
  std::shared_ptr<const Account> renew(const Identity& identity) const {
    if (files_.rights_file.empty()) return std::make_shared<const Account>();
    return find(identity, &Sasldb::still_accepts);
  }
  // It starts at one, and rises after each reload.
  uint64_t generation() const { return generation_.load(std::memory_order_acquire); }
  std::vector<std::string> warnings() const;

 private:
  struct Assignments {
    std::map<std::string, Account, std::less<>> by_user{};
    Account of_others{};
    SavedRights source{};
  };
  struct State {
    std::shared_ptr<const Passwords> passwords{};  // Null with a sasldb.
    std::shared_ptr<const Assignments> rights{};
  };

  std::shared_ptr<const Account> find(const Identity& identity,
                                      bool (Sasldb::*accepts)(const Identity&)) const;
  void load_passwords(State& state);
  void load_rights(State& state);
  void assign_rights(State& state, const SavedRights& source);
  void publish(const State& state) const;
  State current() const;

  const AccountFiles files_;
  // Each connection with a login reads it in every round, so it lies among what seldom changes.
  std::atomic<uint64_t> generation_{1};
  const Read read_;
  const std::unique_ptr<Sasldb> sasldb_;
  acl::RightsTable table_;
  const xseg::Binding* binding_ = nullptr;
  mutable std::mutex mutex_;
  State state_;
};

}  // namespace frontend
