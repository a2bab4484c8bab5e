#pragma once

#include <mutex>

#include "peers/synapsed/link_file.hpp"

namespace synapsed {

// Which link numbers the threads of a bridge use, and for which senders. It is thread-safe. Only
// the thread of a number may release it.
//
// A method that fails throws xseg::Error, and has changed nothing.
class LinkNumbers {
 public:
  // The numbers that the link file reserves are in use from the start.
  explicit LinkNumbers(const xseg::Binding& binding) : file_(binding), used_(file_.senders()) {}

  // Returns the number of a link that a sender has dialed, and takes a free one if it has none.
  // It takes 0 if that is free and `may_be_zero`. Returns nothing if there are too many links.
  std::optional<uint16_t> take_for(const std::string& sender, bool may_be_zero);
  // Takes a number for a link that this side dials.
  void take(uint16_t number);
  // Frees a number, unless it is reserved. Returns whether it is free.
  bool release(uint16_t number);

  // A reservation is kept in the LinkFile.
  void reserve(uint16_t number, const std::string& sender) { set(number, sender); }
  void unreserve(uint16_t number) { set(number, std::nullopt); }
  LinkFile::Senders reserved() const;

 private:
  void set(uint16_t number, const std::optional<std::string>& sender);

  mutable std::mutex mutex_;
  LinkFile file_;
  LinkFile::Senders used_;
};

}  // namespace synapsed
