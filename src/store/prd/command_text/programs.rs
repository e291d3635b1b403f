//! The programs that a backlog's commands are known by.

/// Programs that may check something, and whose names are no ordinary words.
pub const PROGRAMS: &str = "npm npx pnpm yarn bun bunx deno cargo pytest tsc eslint prettier jest vitest mypy ruff uv \
                            uvx poetry python3 mvn sbt gradle dotnet flutter dart rspec rake composer phpunit \
                            xcodebuild cmake ctest bazel zig golangci-lint yamllint playwright tox nox pyright flake8 \
                            pylint shellcheck openspec isort rubocop mocha cypress biome turbo nx pre-commit pipenv \
                            pdm swiftlint phpstan";
/// Such programs whose names also begin ordinary phrases.
pub const ORDINARY_WORDS: &str =
    "make just task go python node sh bash swift mix bundle php black hatch";
/// Programs that need a service, or check nothing.
const OTHER_PROGRAMS: &str = "curl docker docker-compose kubectl terraform psql pip prisma alembic vercel supabase \
                              wrangler helm";
const SHELL_WORDS: &str = "cd test grep rg ls cat git";

pub fn is_program(word: &str) -> bool {
    is_listed(PROGRAMS, word) || is_listed(OTHER_PROGRAMS, word) || is_script(word)
}

pub fn is_word(word: &str) -> bool {
    is_listed(ORDINARY_WORDS, word) || is_listed(SHELL_WORDS, word)
}

pub fn is_script(word: &str) -> bool {
    word.starts_with("./") || word.contains("venv/bin/")
}

pub fn is_listed(list: &str, word: &str) -> bool {
    !word.is_empty() && list.contains(word) && list.split(' ').any(|listed| listed == word)
}

/// The words of a command, after those such as `CI=1`.
pub fn without_variables(command: &str) -> impl Iterator<Item = &str> {
    command.split(' ').skip_while(|word| is_variable(word))
}

pub fn is_variable(word: &str) -> bool {
    let name = word.split_once('=').map_or("", |(name, _)| name);
    !name.is_empty() && name.chars().all(|c| c.is_ascii_uppercase() || c == '_')
}
