#include "tools/skerry/import/key_list.hpp"

#include <fcntl.h>

#include <charconv>

#include <fmt/format.h>

#include "peers/common/bytes/decimal.hpp"
#include "peers/common/memcached/words.hpp"
#include "xseg/limits.hpp"

namespace skerry::importer {
namespace {

constexpr uint64_t kKeysBetweenChecks = 4096;

std::string folder_for_keys() {
  const char* const folder = std::getenv("TMPDIR");
  return folder != nullptr && *folder != '\0' ? folder : "/tmp";
}

// Null, with errno set, if it cannot be made.
std::FILE* make_nameless_file(const std::string& folder) {
  std::string path = folder + "/skerry-import-XXXXXX";
  const int fd = ::mkostemp(path.data(), O_CLOEXEC);
  if (fd < 0) return nullptr;
  ::unlink(path.c_str());
  return ::fdopen(fd, "w+");
}

// Empty if an escape is cut short.
std::string percent_decoded(std::string_view text) {
  std::string decoded;
  for (size_t i = 0; i < text.size(); ++i) {
    auto byte = static_cast<uint8_t>(text[i]);
    if (byte == '%') {
      const std::string_view digits = text.substr(i + 1, 2);
      if (std::from_chars(digits.begin(), digits.end(), byte, 16).ptr - digits.begin() != 2)
        return {};
      i += 2;
    }
    decoded += static_cast<char>(byte);
  }
  return decoded;
}

std::optional<KeyList::Entry> entry_in(std::string_view line) {
  KeyList::Entry entry{};
  while (!line.empty()) {
    const std::string_view word = memcached::take_word(line);
    if (word.starts_with("key=")) entry.key = percent_decoded(word.substr(4));
    if (word.starts_with("size=")) {
      entry.size = static_cast<uint32_t>(bytes::parse_unsigned(word.substr(5)).value_or(0));
    }
  }
  if (entry.key.empty() || entry.key.size() > xseg::limits::kKeyBytes) return std::nullopt;
  return entry;
}

// Returns the first line.
std::string_view start_listing(Server& source, Progress& progress, Patience& patience) {
  for (const Clock::time_point start = Clock::now();;) {
    source.send_line("lru_crawler metadump hash");
    const std::string_view line = source.receive_line();
    if (line.starts_with("key=") || line == "END") return line;
    if (!line.starts_with("BUSY")) {
      throw xseg::Error(fmt::format(
          "{} does not list its keys: {}. {}", source.name(), xseg::quoted(line.substr(0, 80)),
          line.ends_with("disabled") ? "Send it `lru_crawler enable` first."
          : line.ends_with("not allowed")
              ? "It was started with -X."
              : "If it is a proxy, import from each server behind it."));
    }
    progress.enter(Progress::Phase::kCrawlerBusy);
    if (!patience.wait(start)) {
      throw xseg::Error(fmt::format("{} kept its crawler busy for {:g} s. Raise --timeout.",
                                    source.name(), patience.timeout_seconds()));
    }
  }
}

}  // namespace

KeyList::KeyList(Server& source, Progress& progress, Patience& patience)
    : folder_(folder_for_keys()), file_(make_nameless_file(folder_), std::fclose) {
  require(file_ != nullptr);
  const auto on_suspend = std::signal(SIGTSTP, SIG_IGN);  // Ctrl-Z would hang the source.
  std::string_view line = start_listing(source, progress, patience);
  progress.enter(Progress::Phase::kListing);
  for (uint64_t count = 1; line != "END"; line = source.receive_line(), ++count) {
    const std::optional<Entry> entry = entry_in(line);
    if (!entry) {
      throw xseg::Error(fmt::format("{} broke off its list of keys with {}", source.name(),
                                    xseg::quoted(line.substr(0, 80))));
    }
    add(*entry);
    progress.count_listed();
    if (count % kKeysBetweenChecks == 0) patience.between_steps();
  }
  std::signal(SIGTSTP, on_suspend);
  require(std::fflush(file_.get()) == 0 && std::fseek(file_.get(), 0, SEEK_SET) == 0);
}

void KeyList::add(const Entry& entry) {
  require(std::fputc(static_cast<int>(entry.key.size()), file_.get()) != EOF &&
          std::fwrite(entry.key.data(), entry.key.size(), 1, file_.get()) == 1 &&
          std::fwrite(&entry.size, sizeof entry.size, 1, file_.get()) == 1);
}

std::optional<KeyList::Entry> KeyList::next() {
  const int key_size = std::fgetc(file_.get());
  require(std::ferror(file_.get()) == 0);
  if (key_size == EOF) return std::nullopt;
  Entry entry{std::string(static_cast<size_t>(key_size), '\0'), 0};
  require(std::fread(entry.key.data(), entry.key.size(), 1, file_.get()) == 1 &&
          std::fread(&entry.size, sizeof entry.size, 1, file_.get()) == 1);
  return entry;
}

void KeyList::require(bool success) const {
  if (success) return;
  xseg::throw_errno(fmt::format("keep the list of keys in {} (TMPDIR)", xseg::quoted(folder_)));
}

}  // namespace skerry::importer
