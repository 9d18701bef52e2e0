using Microsoft.Extensions.Configuration;

namespace AsyncDb.Hosting.Configuration;

/// <summary>An option of one database, or of all where <paramref name="Database"/> is null. Of two for one option, the higher rank counts.</summary>
internal sealed record Setting(string? Database, string Option, IConfigurationSection Section, int Rank)
{
    /// <summary>It comes from <c>ConnectionStrings</c>, and so may be meant for another library.</summary>
    public bool IsShared { get; init; }
}

/// <summary>Finds the settings in a configuration, and notes each key that means nothing.</summary>
internal sealed class SettingsReader(IConfiguration configuration, List<string> problems)
{
    public const string DefaultOption = "DefaultDatabase";
    public const string DefaultName = "Default";

    private const string OwnSection = "AsyncDb";
    private const string ConnectionStrings = "ConnectionStrings";

    public IEnumerable<Setting> Read()
    {
        var sections = configuration.GetChildren().Where(IsKnownSection).ToList();
        if (configuration is IConfigurationSection given && (sections.Count == 0 || IsKnownSection(given)))
        {
            sections = [given];
        }
        else
        {
            NoteWrongSeparators();
        }

        return sections.SelectMany(section => Spelling.Matches(section.Key, ConnectionStrings) ? ReadConnectionStrings(section) : ReadOwn(section));
    }

    private static bool IsKnownSection(IConfigurationSection section) => Spelling.Matches(section.Key, OwnSection) || Spelling.Matches(section.Key, ConnectionStrings);

    // An empty value is how an environment variable or an INI file leaves an option unset.
    private static bool IsSet(IConfigurationSection section) => !string.IsNullOrWhiteSpace(section.Value) || section.GetChildren().Any();

    private static bool IsAboutConnecting(string key) =>
        key.EndsWith(OptionTable.Dsn, StringComparison.OrdinalIgnoreCase) || key.EndsWith(OptionTable.Password, StringComparison.OrdinalIgnoreCase);

    private static string NotAnOption(IConfigurationSection section, IEnumerable<string> known) =>
        $"{section.Path} is not an option. The nearest is {Spelling.Nearest(section.Key, known)}.";

    private IEnumerable<Setting> ReadConnectionStrings(IConfigurationSection section) => section.GetChildren()
        .Where(entry => !string.IsNullOrWhiteSpace(entry.Value) && !entry.GetChildren().Any())
        .Select(entry => new Setting(entry.Key.Trim(), OptionTable.Dsn, entry, RankOf(entry)) { IsShared = true });

    private IEnumerable<Setting> ReadOwn(IConfigurationSection section)
    {
        if (!string.IsNullOrWhiteSpace(section.Value))
        {
            yield return new(DefaultName, OptionTable.Dsn, section, RankOf(section));
        }

        foreach (var child in section.GetChildren().Where(IsSet))
        {
            var option = Spelling.Matches(child.Key, DefaultOption) ? DefaultOption : OptionTable.Find(child.Key);
            if (option is not null)
            {
                yield return new(option is OptionTable.Dsn or OptionTable.Password ? DefaultName : null, option, child, RankOf(child));
                continue;
            }

            foreach (var setting in ReadDatabase(child))
            {
                yield return setting;
            }
        }
    }

    private IEnumerable<Setting> ReadDatabase(IConfigurationSection database)
    {
        var name = database.Key.Trim();
        if (!string.IsNullOrWhiteSpace(database.Value))
        {
            yield return new(name, OptionTable.Dsn, database, RankOf(database, withChildren: false));
        }

        foreach (var child in database.GetChildren())
        {
            if (OptionTable.Find(child.Key) is not { } option)
            {
                // A list under an unknown key is more likely a misspelt option than a database.
                problems.Add(child.Key == "0" ? NotAnOption(database, OptionTable.Names) : NotAnOption(child, OptionTable.Names));
            }
            else if (IsSet(child))
            {
                yield return new(name, option, child, RankOf(child));
            }
        }
    }

    // To the configuration MAX_WORKERS and MaxWorkers are two keys, so it cannot tell that one overrides the other.
    private int RankOf(IConfigurationSection section, bool withChildren = true)
    {
        var own = (configuration as IConfigurationRoot)?.Providers.ToList().FindLastIndex(provider => provider.TryGet(section.Path, out _)) ?? 0;
        return withChildren ? section.GetChildren().Select(child => RankOf(child)).Append(own).Max() : own;
    }

    // ASYNCDB_SHOP_MAXWORKERS and [AsyncDb.Shop] are outside the section, and would be ignored without a word.
    private void NoteWrongSeparators()
    {
        var strays = configuration.GetChildren()
            .Where(section => !IsKnownSection(section) && Spelling.Fold(section.Key).StartsWith(OwnSection, StringComparison.OrdinalIgnoreCase))
            .SelectMany(section => section.AsEnumerable())
            .Where(entry => !string.IsNullOrEmpty(entry.Value) && OptionTable.Names.Any(name => Spelling.Fold(entry.Key).EndsWith(name, StringComparison.OrdinalIgnoreCase)));

        // A variable such as ASYNCDB_DSN may well be the app's own.
        problems.AddRange(strays.Where(entry => entry.Key.Contains(':', StringComparison.Ordinal) || !IsAboutConnecting(entry.Key))
            .Select(entry => $"{entry.Key} is outside the section {OwnSection}. Separate the parts of a key with ':', or in the environment with '__'."));
    }
}
