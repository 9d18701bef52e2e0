using AsyncDb.Names;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Options;

namespace AsyncDb.Hosting.Configuration;

/// <summary>Turns settings into a registry's entries, and knows which names there are.</summary>
internal sealed class Catalog
{
    private static readonly StringComparer Names = StringComparer.OrdinalIgnoreCase;
    private static readonly string[] DefaultNames = [SettingsReader.DefaultName, "DefaultConnection"];
    private static readonly string[] OwnSchemes = ["sqlite:", "postgres:", "postgresql:", "provider:", "dbi:"];

    private readonly List<string> _problems = [];
    private readonly List<string> _usable = [];
    private readonly List<string> _intended = [];
    private readonly Dictionary<string, string> _passedOver = new(Names);

    /// <exception cref="OptionsValidationException">It lists every fault of the settings.</exception>
    public Catalog(Registration[] registrations, IServiceProvider services, DbRegistry registry)
    {
        var settings = registrations.Select(call => call.Configuration).Distinct().SelectMany(source => new SettingsReader(source, _problems).Read()).ToList();
        var common = settings.FindAll(setting => setting is { Database: null, Option: not SettingsReader.DefaultOption });
        foreach (var own in settings.Where(setting => setting.Database is not null).GroupBy(setting => setting.Database!, Names))
        {
            var database = new DatabaseSettings(own.Key, services) { Options = new DbOptions { LoggerFactory = services.GetService<ILoggerFactory>() } };
            Apply(common, database);
            Apply([.. own], database);
            Templates.AddRange(database.Options.Template is { } template ? [template] : []);
            Array.ForEach(registrations, call => call.Configure?.Invoke(database));
            Add(database, [.. own], registry);
        }

        Default = FindDefault(settings.Where(setting => setting.Option == SettingsReader.DefaultOption).MaxBy(setting => setting.Rank));
        if (_usable.Count == 0 && _problems.Count == 0)
        {
            _problems.Add($"No database is configured. Set AsyncDb:Dsn, or add an entry to ConnectionStrings. {string.Join(' ', _passedOver.Values)}".TrimEnd());
        }

        if (_problems.Count > 0)
        {
            throw new OptionsValidationException("AsyncDb", typeof(DatabaseSettings), _problems.Distinct());
        }

        _intended.AddRange(_intended.Count == 0 && Default is not null ? [Default] : []);
    }

    public string? Default { get; }

    /// <summary>The databases that are surely meant for AsyncDb: those with settings in its own section, or else the default one.</summary>
    public IReadOnlyList<string> Intended => _intended;

    /// <summary>The ones made from configuration. One from the app's hook is the app's to dispose.</summary>
    public List<WorkerTemplate> Templates { get; } = [];

    public string? Find(string name) => _usable.Find(known => Names.Equals(known, name.Trim()));

    /// <summary>The name as it is registered; null stands for the default database.</summary>
    public string Require(string? name) => (name is null ? Default : Find(name)) ?? throw new InvalidOperationException(name is null
        ? $"There is no default database. Set AsyncDb:{SettingsReader.DefaultOption}, or ask for one by its key. {Explain(DefaultNames)}"
        : $"There is no database named '{name}'. {Explain(name)}");

    // A comment after the closing quote leaves the opening one in the value.
    private static bool HasOwnScheme(string dsn) =>
        Array.Exists(OwnSchemes, scheme => NameForms.TryStrip(NameForms.Unwrap(dsn).TrimStart('"', '\'', '\u201C', '\u2018'), scheme, out _));

    private string Explain(params string[] names) =>
        $"The known ones are {string.Join(", ", _usable)}. {string.Join(' ', names.Select(_passedOver.GetValueOrDefault))}".TrimEnd();

    private void Apply(List<Setting> settings, DatabaseSettings database)
    {
        foreach (var rivals in settings.GroupBy(setting => setting.Option))
        {
            var ranked = rivals.OrderBy(setting => setting.Rank).ThenByDescending(setting => setting.IsShared).ToList();
            if (ranked is [.., var second, var first] && (first.Rank, first.IsShared) == (second.Rank, second.IsShared) && first.Section.Value != second.Section.Value)
            {
                _problems.Add($"{first.Section.Path} and {second.Section.Path} set the same option differently.");
            }

            foreach (var setting in ranked)
            {
                try
                {
                    OptionTable.Apply(setting.Option, setting.Section, database);
                }
                catch (FormatException error)
                {
                    _problems.Add($"{setting.Section.Path} {error.Message}");
                }
            }
        }
    }

    private void Add(DatabaseSettings database, Setting[] own, DbRegistry registry)
    {
        var isListed = Array.Exists(own, setting => !setting.IsShared);
        if (database.Dsn is null)
        {
            _problems.Add($"The database '{database.Name}' has {own[0].Section.Path}, but no Dsn and no entry in ConnectionStrings.");
            return;
        }

        try
        {
            ConfiguredName.Check(database.Dsn);
            registry.Add(database.Name, database.Dsn, database.Pool, database.Options);
            _usable.Add(database.Name);
            _intended.AddRange(isListed ? [database.Name] : []);
        }
        catch (Exception refusal) when (refusal is RequestException or FormatException)
        {
            var source = own.Where(setting => setting.Option == OptionTable.Dsn).MaxBy(setting => (setting.Rank, !setting.IsShared));
            var path = source?.Section.Path ?? database.Name;
            var mayBeOption = own is [{ IsShared: false } sole] && OptionTable.Find(sole.Section.Key) is null;
            var problem = refusal is FormatException ? $"{path} {refusal.Message}"
                : mayBeOption ? $"{own[0].Section.Path} is not an option (the nearest is {Spelling.Nearest(database.Name, OptionTable.Names.Append(SettingsReader.DefaultOption))}), nor is it a database. {refusal.Message}"
                : $"{path} cannot be used. {refusal.Message}";
            if (isListed || HasOwnScheme(database.Dsn))
            {
                _problems.Add(problem);
            }

            _passedOver[database.Name] = problem;
        }
        catch (ArgumentException error)
        {
            _problems.Add($"For the database '{database.Name}', {error.Message.ReplaceLineEndings(" ")}");
        }
    }

    private string? FindDefault(Setting? chosen)
    {
        if (chosen is not null)
        {
            var name = NameForms.Unwrap(chosen.Section.Value ?? string.Empty);
            if (Find(name) is null && _problems.Count == 0)
            {
                // The value stays out, since a connection string may have been put there.
                _problems.Add($"{chosen.Section.Path} does not name a database. {Explain(name)}");
            }

            _intended.AddRange(Find(name) is { } found && !_intended.Contains(found) ? [found] : []);
            return Find(name);
        }

        // A default that cannot be used must not give way to another database unnoticed.
        return Array.Find(DefaultNames, name => Find(name) is not null || _passedOver.ContainsKey(name)) is { } byName ? Find(byName) : _usable is [var only] ? only : null;
    }
}
