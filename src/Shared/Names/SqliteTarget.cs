using AsyncDb.Platform;

namespace AsyncDb.Names;

/// <summary>A SQLite database, as a path and Microsoft.Data.Sqlite's settings.</summary>
internal sealed class SqliteTarget : Target
{
    public const string Memory = ":memory:";

    private const string DataDirectory = "|DataDirectory|";

    // The driver has no keys for these; they reach SQLite in a URI.
    private static readonly string[] UriOnlyKeys = ["immutable", "modeof", "nolock", "psow"];

    private readonly string _path;
    private readonly SortedDictionary<string, string> _settings;

    private SqliteTarget(string path, SortedDictionary<string, string> settings)
    {
        _path = path;
        _settings = settings;
    }

    public static KeyTable Keys { get; } = new KeyTable("SQLite")
        .Choice("Mode", "ReadWriteCreate|rwc", "ReadWrite|rw", "ReadOnly|ro", "Memory")
        .Choice("Cache", "Default", "Private", "Shared")
        .Numbers(0, int.MaxValue, "Default Timeout|Command Timeout")
        .Flags("Foreign Keys", "Recursive Triggers", "Pooling", "immutable", "nolock", "psow")
        .Text(Setting.Password, "Vfs", "modeof");

    public override DriverKind Driver => DriverKind.Sqlite;

    public override string Database => _path;

    public bool IsInMemory => _path is "" or Memory || Mode == "Memory" || _settings.GetValueOrDefault("Vfs") == "memdb";

    public bool HasSharedCache => _settings.GetValueOrDefault("Cache") == "Shared";

    public bool IsReadOnly => Mode == "ReadOnly" || _settings.GetValueOrDefault("immutable") == "True";

    public bool IsRelative => !IsInMemory && !Path.IsPathFullyQualified(_path);

    private string? Mode => _settings.GetValueOrDefault("Mode");

    public static bool IsSourceKey(string foldedKey) => foldedKey is "datasource" or "filename";

    public static SqliteTarget From(string path, List<Setting> typed)
    {
        var settings = new SortedDictionary<string, string>(StringComparer.Ordinal);
        typed.ForEach(setting => Keys.Apply(setting, settings));
        return Setting.HoldsSecret(path) ? throw NameErrors.SwallowedSecret("its path") : new(path, settings);
    }

    public override Target With(Setting setting)
    {
        var settings = new SortedDictionary<string, string>(_settings, StringComparer.Ordinal);
        Keys.Apply(setting, settings);
        return new SqliteTarget(_path, settings);
    }

    /// <summary>Null where there is no relative path to root.</summary>
    public SqliteTarget? RootedAt(string directory)
    {
        if (!IsRelative)
        {
            return null;
        }

        var path = _path;
        if (NameForms.TryStrip(path, DataDirectory, out var rest))
        {
            // The driver would look this up in the worker, where the app has not set it.
            path = Path.Combine(AppDomain.CurrentDomain.GetData("DataDirectory") as string ?? "", rest.TrimStart('/', '\\'));
        }

        return new(FilePaths.Resolve(path, Path.GetFullPath(directory)), _settings);
    }

    /// <summary>The same database, with the one spelling that stands for all spellings of its absolute path.</summary>
    public SqliteTarget Normalized() => IsInMemory || IsRelative ? this : new(FilePaths.Normalize(_path), _settings);

    public override string ToConnectionString()
    {
        var query = string.Join('&', UriOnlyKeys.Where(_settings.ContainsKey).Select(key => $"{key}={Uri.EscapeDataString(_settings[key])}"));

        // The driver turns the name of a memory database into a URI, without escaping it.
        var needsUri = query.Length > 0 || NameForms.TryStrip(_path, "file:", out _) || (Mode == "Memory" && _path.AsSpan().ContainsAny("%?#/"));
        var source = needsUri ? ToUri(_path) + (query.Length > 0 ? "?" : "") + query : _path;
        var settings = _settings.Where(setting => !UriOnlyKeys.Contains(setting.Key) && (setting.Key, setting.Value) is not (("Mode", "ReadWriteCreate") or ("Cache", "Default")));
        return AdoSyntax.Write(settings.Prepend(new("Data Source", source)));
    }

    public override string Describe() => $"sqlite:{_path}" + Mode switch
    {
        "ReadOnly" => "?mode=ro",
        "Memory" => "?mode=memory",
        _ => _path.Length == 0 ? "(temporary)" : "",
    };

    private static string ToUri(string path)
    {
        var escaped = string.Join('/', path.Split('/').Select(Uri.EscapeDataString)).Replace("%3A", ":", StringComparison.Ordinal);
        return path.StartsWith('/') ? $"file://{escaped}" : $"file:{escaped}";
    }
}
