#include "tools/cli/line_editor.hpp"

#include <histedit.h>

#include <cerrno>
#include <cstring>

#include <fmt/format.h>

#include "xseg/os/error.hpp"

namespace skerry::cli {
namespace {

constexpr int kHistoryLines = 1000;

char* prompt_of(EditLine* editor) {
  void* prompt = nullptr;
  ::el_get(editor, EL_CLIENTDATA, &prompt);
  return static_cast<char*>(prompt);
}

}  // namespace

// The prompt goes to standard error, so that standard output has only the results.
LineEditor::LineEditor(std::string prompt, std::string history_file)
    : prompt_(std::move(prompt)),
      history_file_(std::move(history_file)),
      history_(::history_init(), ::history_end),
      editor_(::el_init("skerry", stdin, stderr, stderr), ::el_end) {
  if (!history_ || !editor_) throw xseg::Error("cannot set up the terminal for editing");
  HistEvent event{};
  ::history(history_.get(), &event, H_SETSIZE, kHistoryLines);
  ::history(history_.get(), &event, H_SETUNIQUE, 1);
  if (!history_file_.empty()) ::history(history_.get(), &event, H_LOAD, history_file_.c_str());
  EditLine* const editor = editor_.get();
  ::el_set(editor, EL_CLIENTDATA, prompt_.data());
  ::el_set(editor, EL_PROMPT, prompt_of);
  ::el_set(editor, EL_EDITOR, "emacs");
  ::el_set(editor, EL_SIGNAL, 1);
  ::el_set(editor, EL_HIST, ::history, history_.get());
  ::el_set(editor, EL_BIND, "^R", "em-inc-search-prev", nullptr);
  ::el_set(editor, EL_BIND, "^W", "ed-delete-prev-word", nullptr);
  ::el_source(editor, nullptr);
}

std::optional<std::string> LineEditor::read() {
  int count = 0;
  const char* const text = ::el_gets(editor_.get(), &count);
  if (text == nullptr) {
    const bool is_signal = count < 0 && errno == EINTR;
    std::fputc('\n', stderr);
    return is_signal ? std::optional<std::string>("") : std::nullopt;
  }
  std::string line = text;
  if (line.ends_with('\n')) line.pop_back();
  return line;
}

void LineEditor::remember(const std::string& line) {
  HistEvent event{};
  ::history(history_.get(), &event, H_ENTER, line.c_str());
  if (history_file_.empty() ||
      ::history(history_.get(), &event, H_SAVE, history_file_.c_str()) >= 0)
    return;
  const char* const cause = std::strerror(errno);
  fmt::print(stderr, "going on without the history file {}: {}\n",
             xseg::quoted(std::exchange(history_file_, {})), cause);
}

}  // namespace skerry::cli
