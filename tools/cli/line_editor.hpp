#pragma once

#include <memory>
#include <optional>
#include <string>

struct editline;
struct history;

namespace skerry::cli {

// Reads lines from the terminal, with editing and a history.
class LineEditor {
 public:
  // The history is kept in `history_file`, unless that is empty. Throws xseg::Error.
  LineEditor(std::string prompt, std::string history_file);
  LineEditor(const LineEditor&) = delete;
  LineEditor& operator=(const LineEditor&) = delete;

  // Returns a line without its end, or nothing at the end of the input. A signal that has a handler
  // gives an empty line.
  std::optional<std::string> read();
  // Adds a line to the history and to its file, which only the user can read. A file that cannot be
  // written gets one warning.
  void remember(const std::string& line);

 private:
  std::string prompt_;
  std::string history_file_;
  std::unique_ptr<struct history, void (*)(struct history*)> history_;
  std::unique_ptr<editline, void (*)(editline*)> editor_;
};

}  // namespace skerry::cli
