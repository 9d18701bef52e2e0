using System.Reflection;
using System.Reflection.Emit;
using System.Runtime.Loader;
using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Names;

/// <summary>A function's name must mean the same code in the app and in its workers.</summary>
internal sealed class BuildTests
{
    private const string Cause = "another build of Deployed";

    [Test]
    public async Task A_function_is_refused_once_a_new_build_has_replaced_its_file()
    {
        using var folder = new TempFolder();
        var (file, dsn) = (folder.PathOf("Deployed.dll"), $"sqlite:{folder.PathOf("app.db")}");
        Build(file, answer: 1);
        var function = new AssemblyLoadContext("app").LoadFromAssemblyPath(file).GetType("Code").GetMethod("Answer").CreateDelegate<Func<int>>();
        await using var early = await DbHandle.OpenAsync(dsn);
        Assert.That(await early.FuncAsync<int>(function), Is.EqualTo(1));

        Build(folder.PathOf("new.dll"), answer: 2);
        File.Move(folder.PathOf("new.dll"), file, overwrite: true);

        await using var late = await DbHandle.OpenAsync(dsn);
        await late.FuncAsync<int>(function).Fails(ErrorKind.Function, Outcome.NotRun, Cause);
        await late.CreateFunctionAsync("answer", function).Fails(ErrorKind.Function, Outcome.NotRun, Cause);
        await using var withInit = new DbPool(dsn, new() { InitFunction = function });
        await withInit.ExecAsync("select 1").Fails(ErrorKind.Connect, Outcome.NotRun, Cause);
        await using var withSql = new DbPool(dsn, new() { SqlFunctions = new Dictionary<string, Delegate> { ["answer"] = function } });
        await withSql.ExecAsync("select answer()").Fails(ErrorKind.Connect, Outcome.NotRun, Cause);

        Assert.That(await early.FuncAsync<int>(function), Is.EqualTo(1));
        Assert.That(await late.ExecAsync("select 3").Scalar<int>(), Is.EqualTo(3));
    }

    [Test]
    public async Task A_hot_reload_is_told_once_to_each_log_whose_workers_are_given_code() => Assert.That(
        await AppRun.LinesAsync(["hot-reload"], ("DOTNET_MODIFIABLE_ASSEMBLIES", "debug")),
        Is.EquivalentTo(["handle: Warning", "pool: Warning", "later: Warning"]));

    private static void Build(string file, int answer)
    {
        var assembly = new PersistedAssemblyBuilder(new AssemblyName("Deployed"), typeof(object).Assembly);
        var type = assembly.DefineDynamicModule("Deployed").DefineType("Code", TypeAttributes.Public);
        var code = type.DefineMethod("Answer", MethodAttributes.Public | MethodAttributes.Static, typeof(int), []).GetILGenerator();
        code.Emit(OpCodes.Ldc_I4, answer);
        code.Emit(OpCodes.Ret);
        type.CreateType();
        assembly.Save(file);
    }
}
