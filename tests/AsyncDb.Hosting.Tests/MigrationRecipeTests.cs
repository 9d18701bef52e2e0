using System.Text.RegularExpressions;
using AsyncDb.Packaging.Tests;
using AsyncDb.Tests.Support;

namespace AsyncDb.Hosting.Tests;

/// <summary>Runs the programs of docs/migrations.md on databases that hold data.</summary>
public class MigrationRecipeTests
{
    private const string Page = "docs/migrations.md";

    private const string Family = """
        create table person (id integer primary key, name text, age integer);
        create table pet (name text, owner integer references person on delete cascade);
        insert into person values (1, 'Ann', 41);
        insert into pet values ('Rex', 1);
        """;

    private static string DbUp => Manual.CodeWith(Page, "DeployChanges");

    private static string Rebuild => Manual.CodeWith(Page, "new_person");

    [Test]
    public async Task A_rebuild_keeps_the_rows_that_refer_to_the_table([Values] bool isByDbUp)
    {
        using var database = TestDatabase.Create(Engine.Sqlite);
        database.Execute(Family);

        (await RebuildAsync(database, isByDbUp)).Succeeded();

        Assert.That(database.Column<string>("select person.name || pet.name from person join pet on owner = id"), Is.EqualTo(["AnnRex"]));
        Assert.That(() => database.Execute("update person set age = -1"), Throws.Exception.With.Message.Contains("CHECK"));
    }

    [Test]
    public async Task A_rebuild_that_would_leave_a_row_without_its_parent_changes_nothing([Values] bool isByDbUp)
    {
        using var database = TestDatabase.Create(Engine.Sqlite);
        database.Execute($"pragma foreign_keys = off; {Family} insert into pet values ('Stray', 2)");

        var result = await RebuildAsync(database, isByDbUp);

        Assert.That(result.ExitCode, Is.Not.Zero);
        Assert.That(result.Output, Does.Contain("every_row_has_its_parent"));
        Assert.That(database.Execute("update person set age = -1"), Is.EqualTo(1));
        Assert.That(database.Scalar<int>("select count(*) from pet"), Is.EqualTo(2));
    }

    [Test]
    public async Task DbUp_runs_each_script_once_and_undoes_one_that_fails([Values] Engine engine)
    {
        using var database = TestDatabase.Create(engine);
        var create = engine == Engine.Sqlite ? "create table t (n integer)" : "do $body$ begin create table t (n integer); end $body$";
        string[] scripts = [create, "insert into t values (1)"];

        (await MigrateAsync(database, scripts)).Succeeded();
        var failed = await MigrateAsync(database, [.. scripts, "insert into t values (2)", "delete from t; select * from missing"]);

        Assert.That(failed.Output, Does.Contain("A migration failed."));
        Assert.That(database.Column<int>("select n from t order by n"), Is.EqualTo([1, 2]));
    }

    private static async Task<CommandResult> RebuildAsync(TestDatabase database, bool isByDbUp)
    {
        if (isByDbUp)
        {
            return await MigrateAsync(database, [Rebuild.Split("\"\"\"")[1]]);
        }

        using var example = new Example(Rebuild.Replace("app.db", database.Name, StringComparison.Ordinal));
        return await example.RunAsync(Path.GetDirectoryName(database.FilePath));
    }

    private static async Task<CommandResult> MigrateAsync(TestDatabase database, string[] scripts)
    {
        using var folder = new TempFolder();
        Directory.CreateDirectory(folder.PathOf("Migrations"));
        foreach (var (number, script) in scripts.Index())
        {
            File.WriteAllText(folder.PathOf($"Migrations/{number}.sql"), script);
        }

        var code = DbUp.Replace("AppContext.BaseDirectory", "Environment.CurrentDirectory", StringComparison.Ordinal);
        if (database.Engine == Engine.Postgres)
        {
            code = Regex.Replace(code, "DeployChanges.*", Regex.Match(Manual.Read(Page), "`(DeployChanges.*?)`").Groups[1].Value);
        }

        using var example = new Example(code);
        return await example.RunAsync(folder.Path, ("ConnectionStrings__Default", database.ConnectionString));
    }
}
